// Reads a grid file and its lock file for the compiler. It needs no secret, and changes nothing.

import { TahoeError } from "../../base/errors.ts";
import { readIfPresent } from "../files/node_files.ts";
import { type CompiledGrid, compileGrid } from "./compile.ts";
import { lockPathOf } from "./lock.ts";

export { notesOn } from "./leases.ts";
export { summaryOf } from "./summary.ts";

export async function loadGrid(path: string): Promise<CompiledGrid> {
  const bytes = await readIfPresent(path);
  if (!bytes) {
    throw new TahoeError("config", `there is no grid file at ${path}`, {
      hint: "`tahoe config init` writes one to start from",
    });
  }
  const lockPath = lockPathOf(path);
  const lockBytes = await readIfPresent(lockPath);
  return compileGrid({ path, bytes }, lockBytes && { path: lockPath, bytes: lockBytes });
}
