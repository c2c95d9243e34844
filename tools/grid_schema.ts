// `deno task schema`: writes the grid file's JSON Schema from the key table.

import { join } from "node:path";
import { formatSchema } from "../config/grid/schema.ts";
import { ROOT } from "./checkout.ts";

await Deno.writeTextFile(join(ROOT, "docs/grid.schema.json"), formatSchema());
