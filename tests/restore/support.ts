import { join } from "node:path";
import { utf8 } from "../../base/bytes.ts";
import { systemClock } from "../../base/clock.ts";
import { localFiles } from "../../base/system/local/platform.ts";
import { runBackup } from "../../node/backup/backup.ts";
import { metadataOf } from "../../node/backup/format.ts";
import { compareWithDisk } from "../../node/backup/restore/compare.ts";
import { restore } from "../../node/backup/restore/restore.ts";
import { findSource } from "../../node/backup/restore/source.ts";
import { runOk } from "../support/grid.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { at } from "../support/tree.ts";

// The real call would wait, hundreds of times, for all that other tests are writing.
{
  using root = await localFiles().openDirectory("/");
  Object.getPrototypeOf(root).syncFileSystem = () => Promise.resolve(true);
}

export const NOBODY = 65534;
export const hex = (text: string) => utf8(text).toHex();

async function askPython(request) {
  const script = join(import.meta.dirname, "trees.py");
  const { text } = await runOk(["python3", "-S", script], { stdin: JSON.stringify(request) });
  return JSON.parse(text);
}

/** All that Python sees of a local tree, by paths such as `./a/b`. */
export const factsOf = (path: string) => askPython({ path });
/** Resolves to its facts. */
export const makeTree = (path: string, tree) => askPython({ path, tree });

const COMMON = { uid: 0, gid: 0, mtime: "1500000000123456789", xattrs: [] };

export const file = (size = 100, more = {}) => ({
  ...COMMON,
  kind: "file",
  mode: 0o644,
  runs: [["data", size]],
  ...more,
});
export const symlink = (target: string) => ({ ...COMMON, kind: "symlink", target: hex(target) });
export const fifo = () => ({ ...COMMON, kind: "fifo", mode: 0o640 });
/** Another name for the `to`th thing that was made and is no directory. */
export const hardLink = (to: number) => ({ kind: "hard-link", to });
export const directory = (children = {}, more = {}) => ({
  ...COMMON,
  kind: "directory",
  mode: 0o755,
  children: Object.entries(children).map(([name, child]) => [hex(name), child]),
  ...more,
});

export function shell(cwd: string, script: string) {
  return runOk(["sh", "-ec", script], { cwd });
}

/** A grid in this process, with a backup target. */
export class Bench implements AsyncDisposable {
  grid: LocalGrid;
  target;
  #count = 0;

  static async start(client = {}): Promise<Bench> {
    const bench = new Bench();
    const shares = { needed: 1, happy: 1, total: 2, maxSegmentSize: 2 ** 20, ...client };
    bench.grid = await LocalGrid.start(1, shares);
    bench.target = at(await bench.grid.tree.makeDirectory(undefined));
    return bench;
  }

  get tree() {
    return this.grid.tree;
  }

  newPath(): string {
    return this.grid.scratch.path(`tree${this.#count++}`);
  }

  /** Makes a local tree and backs it up. */
  async save(tree) {
    const path = this.newPath();
    const facts = await makeTree(path, tree);
    return { path, facts, source: await this.backUp(path) };
  }

  async backUp(path: string) {
    // Each snapshot needs a second of its own.
    const clock = { ...systemClock, now: () => Date.now() + 1000 * this.#count };
    this.#count++;
    await runBackup({
      tree: this.tree,
      target: this.target,
      source: path,
      cachePath: ":memory:",
      clock,
    });
    return await findSource(this.tree, this.target);
  }

  /**
   * A snapshot that no backup need have made. Each value is a `Saved`, with `children` for a directory,
   * `text` for a file's content, or `raw` for the link's metadata as it is.
   */
  async made(children) {
    const store = async ({ children, cap, text = "text ".repeat(20), raw, ...saved }) => {
      const kind = saved.kind ?? (children || cap ? "directory" : "file");
      const links = [];
      for (const [name, child] of Object.entries(children ?? {})) {
        links.push([name, await store(child)]);
      }
      const content = utf8(kind === "file" ? text : "");
      cap ??= children
        ? await this.tree.makeDirectory(undefined, { format: "CHK", children: links })
        : (await this.tree.write(undefined, [content])).cap;
      const metadata = raw ?? metadataOf({ size: content.length, ...saved, kind });
      return { readCap: cap, metadata: JSON.parse(JSON.stringify(metadata)) };
    };
    return { source: await findSource(this.tree, at((await store({ children })).readCap)) };
  }

  restore(source, directory: string, more = {}) {
    return this.#telling(restore, { source, directory, ...more });
  }

  verify(source, directory: string, more = {}) {
    return this.#telling(compareWithDisk, { source, directory, proof: "download", ...more });
  }

  /** `told` has a sorted line for each difference and problem. */
  async #telling(run, request) {
    const told: string[] = [];
    const tell = (path, text) => told.push(`${path.join("/") || "."}: ${text}`);
    const result = await run({
      tree: this.tree,
      onDifference: ({ path, change, aspects }) => tell(path, aspects?.join() ?? change),
      onProblem: ({ path, reason }) => tell(path, reason),
      ...request,
    });
    return { ...result, told: told.sort() };
  }

  async [Symbol.asyncDispose]() {
    await shell(this.grid.scratch.folder, "chmod -R u+rwx .; rm -rf ./tree*");
    await this.grid[Symbol.asyncDispose]();
  }
}

/** Root's rights are given up meanwhile. Anyone else has none to give up. */
export async function unprivileged<Result>(task: () => Promise<Result>): Promise<Result> {
  if (Deno.uid() !== 0) return await task();
  process.setegid(NOBODY);
  process.seteuid(NOBODY);
  try {
    return await task();
  } finally {
    process.seteuid(0);
    process.setegid(0);
  }
}
