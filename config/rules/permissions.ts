// Warns of secrets in a node's directory that other users of the machine can read.

import { join } from "node:path";
import { CONFIG_FILE, GATHERER_FURL_FILE } from "../compile.ts";
import type { Report } from "../diagnostic.ts";
import { soleValueOf } from "../syntax/source.ts";

/** The permission bits of a file's group, and of everyone else. */
const OUTSIDERS = [{ read: 0o040, enter: 0o010 }, { read: 0o004, enter: 0o001 }];
const NAMES_SHOWN = 3;

export async function checkPermissions(
  directory: string,
  configBytes: Uint8Array,
  report: Report,
): Promise<void> {
  if (Deno.build.os === "windows") return;
  const canEnter = async (path: string, users = OUTSIDERS) => {
    const mode = await modeOf(path);
    return users.filter(({ enter }) => mode & enter);
  };
  const inDirectory = await canEnter(directory);

  const holdsFurl = /^[ \t]*[^#;\s][^\r\n]{0,80}?pb:\/\/|^[ \t]+pb:\/\//m
    .test(soleValueOf(configBytes));
  for (const name of holdsFurl ? [CONFIG_FILE, GATHERER_FURL_FILE] : [GATHERER_FURL_FILE]) {
    const file = join(directory, name);
    if (!await isReadable(file, inDirectory)) continue;
    report.warning({ file }, "exposed", "other users can read the FURL in this file", {
      help: "run chmod 600 on it",
    });
  }

  // Python leaves the files there readable, and counts on the folder to guard them.
  const folder = join(directory, "private");
  const inFolder = await canEnter(folder, inDirectory);
  if (inFolder.length === 0) return;
  const exposed: string[] = [];
  for (const { name } of await Array.fromAsync(Deno.readDir(folder)).catch(() => [])) {
    if (await isReadable(join(folder, name), inFolder)) exposed.push(name);
  }
  if (exposed.length === 0) return;
  const more = exposed.length > NAMES_SHOWN ? ` and ${exposed.length - NAMES_SHOWN} more` : "";
  const names = exposed.sort().slice(0, NAMES_SHOWN).join(", ") + more;
  report.warning({ file: folder }, "exposed", `other users can read the secrets in ${names}`, {
    help: "run chmod 700 on this folder",
  });
}

async function isReadable(path: string, users: typeof OUTSIDERS): Promise<boolean> {
  const mode = await modeOf(path);
  return users.some(({ read }) => mode & read);
}

async function modeOf(path: string): Promise<number> {
  return (await Deno.stat(path).catch(() => undefined))?.mode ?? 0;
}
