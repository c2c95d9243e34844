// What the system can tell about a process.

import { basename } from "node:path";
import { textOf } from "../bytes.ts";

/** The unit of /proc's times, which Linux fixes for programs whatever its own tick is. */
const TICKS_PER_SECOND = 100;
/** Positions in /proc/PID/stat, counted from the field after the command's name. */
const STATE_FIELD = 0;
const START_FIELD = 19;

/** In seconds since 1970, as Python's psutil gives it; undefined if no such process is alive. */
export async function startTimeOf(pid: number): Promise<number | undefined> {
  try {
    return Deno.build.os === "linux" ? await fromProc(pid) : await fromPs(pid);
  } catch {
    return undefined;
  }
}

async function fromProc(pid: number): Promise<number | undefined> {
  const stat = await Deno.readTextFile(`/proc/${pid}/stat`);
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  const boot = /^btime (\d+)$/m.exec(await Deno.readTextFile("/proc/stat"));
  if (!boot || /[ZX]/.test(fields[STATE_FIELD])) return undefined;
  return Number(fields[START_FIELD]) / TICKS_PER_SECOND + Number(boot[1]);
}

async function fromPs(pid: number): Promise<number | undefined> {
  const { stdout } = await new Deno.Command("/bin/ps", {
    args: ["-o", "state=", "-o", "lstart=", "-p", String(pid)],
    env: { LC_ALL: "C", TZ: "UTC" },
  }).output();
  const match = /^[^Z]\S*\s+(.+)$/.exec(textOf(stdout).trim());
  return match ? Date.parse(`${match[1]} UTC`) / 1000 : undefined;
}

/** Python's `tahoe run` makes its node's directory the current one. Known on Linux only. */
export async function isPythonRunIn(pid: number, directory: string): Promise<boolean> {
  try {
    const [program, ...args] = (await Deno.readTextFile(`/proc/${pid}/cmdline`)).split("\0");
    return /^(python|pypy)/.test(basename(program)) && args.includes("run") &&
      await Deno.realPath(`/proc/${pid}/cwd`) === await Deno.realPath(directory);
  } catch {
    return false;
  }
}

/** The process that has `path` locked, if it can be seen. Known on Linux only. */
export async function lockerOf(path: string): Promise<number | undefined> {
  try {
    const [{ ino }, target] = await Promise.all([Deno.stat(path), Deno.realPath(path)]);
    const locks = await Deno.readTextFile("/proc/locks");
    const pattern = new RegExp(`^\\d+: FLOCK +\\w+ +WRITE (\\d+) \\w+:\\w+:${ino} `, "gm");
    // Another file system may have the same inode, and some misreport their device here.
    for (const [, pid] of locks.matchAll(pattern)) {
      if ((await openFilesOf(pid).catch((): string[] => [])).includes(target)) return Number(pid);
    }
  } catch {
    return undefined;
  }
}

function openFilesOf(pid: string): Promise<string[]> {
  const folder = `/proc/${pid}/fd`;
  return Array.fromAsync(
    Deno.readDir(folder),
    ({ name }) => Deno.readLink(`${folder}/${name}`).catch(() => ""),
  );
}
