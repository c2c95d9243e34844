import { MemoryDisk } from "../support/memory_disk.ts";
import { storageConformance } from "./conformance.ts";
import { openInMemory, openStore } from "./disk_support.ts";

storageConformance("the disk store", () => openStore());
storageConformance("the disk store on a disk in memory", () => openInMemory(new MemoryDisk()));
