import { join } from "node:path";
import { CACHE, ROOT } from "../checkout.ts";
import { runOk } from "../grid/process.ts";

export async function bundle(): Promise<string> {
  const output = join(CACHE, "tahoe.js");
  await runOk([Deno.execPath(), "bundle", "--quiet", "--output", output, "cli/main.ts"], {
    cwd: ROOT,
  });
  return output;
}
