import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { tahoeOf } from "../support/executable.ts";
import { Daemon, LOOPBACK, Ports } from "../support/grid.ts";
import { localWeb } from "../web/support.ts";

export type Files = Record<string, string>;

/** A path that ends in a slash is an empty directory. */
export function writeTree(root: string, files: Files): string {
  for (const [path, content] of Object.entries(files)) {
    Deno.mkdirSync(dirname(join(root, `${path}x`)), { recursive: true });
    if (!path.endsWith("/")) Deno.writeTextFileSync(join(root, path), content);
  }
  return root;
}

export function readTree(root: string, prefix = ""): Files {
  const entries = [...Deno.readDirSync(join(root, prefix))];
  if (entries.length === 0 && prefix) return { [prefix]: "" };
  return Object.fromEntries(entries.flatMap(({ name, isDirectory, isSymlink }) => {
    if (isDirectory) return Object.entries(readTree(root, `${prefix}${name}/`));
    return [[
      prefix + name,
      isSymlink ? "(link)" : Deno.readTextFileSync(join(root, prefix, name)),
    ]];
  }));
}

/** Too long for a literal cap. */
export const long = (word: string) => `${word} `.repeat(60);

/**
 * Runs `tahoe ...args FROM DIRCAP` at a terminal, against a real gateway that stores no file until
 * the terminal shows `progress`. Gives the requests that changed a directory, and the paths made.
 */
export async function sendAtTerminal(args: string[], files: Files, progress: RegExp) {
  await using web = await localWeb();
  using ports = new Ports();
  const { scratch } = web.grid;
  const [port, root] = [ports.take(), await web.ok("POST", "/uri?t=mkdir")];
  const shown = Promise.withResolvers<void>();
  const writes: string[] = [];
  await using _server = Deno.serve({ hostname: LOOPBACK, port, onListen() {} }, async (request) => {
    const { pathname, search, searchParams } = new URL(request.url);
    if (request.method === "GET") return web.send("GET", pathname + search);
    if (pathname + search === "/uri") await shown.promise;
    else writes.push(`${request.method} ${searchParams.get("t")}`);
    return web.send(request.method, pathname + search, await request.bytes());
  });
  const node = { "private/": "", "node.url": `http://${LOOPBACK}:${port}/` };
  const command = [
    ...await tahoeOf("ours"),
    ...["-d", writeTree(scratch.path("node"), node), ...args],
    ...[writeTree(scratch.path("from"), files), root],
  ].map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(" ");
  await using terminal = new Daemon(
    ["script", "--quiet", "--flush", "--return", "--command", `exec ${command}`, "/dev/null"],
    scratch.path("log"),
    { env: { TERM: "xterm", SHELL: "/bin/sh" } },
  );
  await terminal.waitFor("progress", () => progress.test(terminal.log())).finally(shown.resolve);
  assert.equal((await terminal.exited).code, 0, terminal.log());
  const manifest = await web.ok("POST", `/uri/${root}?t=stream-manifest`);
  const paths = manifest.trim().split("\n").map((line) => JSON.parse(line).path?.join("/"));
  return { writes, paths: paths.filter(Boolean).sort(), screen: terminal.log() };
}
