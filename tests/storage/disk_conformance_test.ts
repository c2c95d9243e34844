import { storageConformance } from "./conformance.ts";
import { openStore } from "./disk_support.ts";

storageConformance("the disk store", () => openStore());
