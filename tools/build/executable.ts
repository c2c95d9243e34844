// dist/tahoe: building it, and knowing whether it is up to date.

import { dirname, join } from "node:path";
import { replaceFile } from "../../config/durable.ts";
import { CACHE, exclusively, filesUnder, ROOT, unlessMissing } from "../checkout.ts";
import { bundle } from "./bundle.ts";
import { pack } from "./pack.ts";

export const EXECUTABLE: string = join(ROOT, "dist", "tahoe");

const SOURCE_FOLDERS = ["cli", "node", "config", "core", "tools/build"];
const SOURCE_FILES = ["deno.json", "deno.lock", "package.json"];
/** The state of the sources when the last build began, and of the file that it made. */
const RECEIPT = join(CACHE, "built.txt");

/** Turns the bundle at a path into the bytes of an executable. */
export type Route = (bundlePath: string) => Promise<Uint8Array>;

export const packedRoute: Route = async (bundlePath) => await pack(await Deno.readFile(bundlePath));

export function build(route: Route): Promise<void> {
  return exclusively("build", () => buildUnlocked(route));
}

let freshening: Promise<void> | undefined;

/** The path of dist/tahoe, rebuilt by the packed route if a source changed. Checks once a process. */
export async function freshExecutable(): Promise<string> {
  await (freshening ??= exclusively("build", async () => {
    const receipt = await Deno.readTextFile(RECEIPT).catch(unlessMissing);
    if (receipt === await stateOfSources() + await stateOf(EXECUTABLE)) return;
    await buildUnlocked(packedRoute);
  }));
  return EXECUTABLE;
}

async function buildUnlocked(route: Route): Promise<void> {
  const sources = await stateOfSources();
  const executable = await route(await bundle());
  await Deno.mkdir(dirname(EXECUTABLE), { recursive: true });
  await replaceFile(EXECUTABLE, executable, 0o755);
  await Deno.writeTextFile(RECEIPT, sources + await stateOf(EXECUTABLE));
}

async function stateOfSources(): Promise<string> {
  const nested = await Promise.all(SOURCE_FOLDERS.map((folder) => filesUnder(join(ROOT, folder))));
  const paths = [...nested.flat(), ...SOURCE_FILES.map((file) => join(ROOT, file))];
  return (await Promise.all([...paths, Deno.execPath()].map(stateOf))).join("");
}

async function stateOf(path: string): Promise<string> {
  const info = await Deno.stat(path).catch(unlessMissing);
  return `${path} ${info?.size} ${info?.mtime?.getTime()}\n`;
}
