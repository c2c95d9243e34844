// dist/tahoe: building it, and knowing whether it is up to date.

import { dirname, join } from "node:path";
import { replaceFile } from "../../base/system/durable.ts";
import { unlessMissing } from "../../base/errors.ts";
import { CACHE, exclusively, filesUnder, productFiles, ROOT } from "../checkout.ts";
import { pack } from "./pack.ts";

export const EXECUTABLE: string = join(ROOT, "dist", "tahoe");

const MANIFESTS = ["deno.json", "deno.lock", "package.json"];
/** The state of the sources when the last build began, and of the file that it made. */
const RECEIPT = join(CACHE, "built.txt");

/** Makes the bytes of an executable. */
type Route = () => Promise<Uint8Array>;

export function build(route: Route): Promise<void> {
  return exclusively("build", () => buildUnlocked(route));
}

let freshening: Promise<void> | undefined;

/** The path of dist/tahoe, rebuilt by the packed route if a source changed. Checks once a process. */
export async function freshExecutable(): Promise<string> {
  await (freshening ??= exclusively("build", async () => {
    const receipt = await Deno.readTextFile(RECEIPT).catch(unlessMissing);
    if (receipt === await stateOfSources() + await stateOf(EXECUTABLE)) return;
    await buildUnlocked(pack);
  }));
  return EXECUTABLE;
}

async function buildUnlocked(route: Route): Promise<void> {
  const sources = await stateOfSources();
  const executable = await route();
  await Deno.mkdir(dirname(EXECUTABLE), { recursive: true });
  await replaceFile(EXECUTABLE, executable, 0o755);
  await Deno.writeTextFile(RECEIPT, sources + await stateOf(EXECUTABLE));
}

async function stateOfSources(): Promise<string> {
  const paths = [
    ...[...await productFiles(), ...MANIFESTS].map((file) => join(ROOT, file)),
    ...await filesUnder(import.meta.dirname!),
    Deno.execPath(),
  ];
  return (await Promise.all(paths.map(stateOf))).join("");
}

async function stateOf(path: string): Promise<string> {
  const info = await Deno.stat(path).catch(unlessMissing);
  return `${path} ${info?.size} ${info?.mtime?.getTime()}\n`;
}
