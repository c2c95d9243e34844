// Nodes made by the real commands. Each names its Tor and its router, so none tries a usual port.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { GridNode } from "../../tools/grid/node.ts";
import { tahoe } from "../support/executable.ts";

export const ONE_SHARE = ["--shares-needed=1", "--shares-happy=1", "--shares-total=1"];
export const ANY_WEB_PORT = "--webport=tcp:0:interface=127.0.0.1";

export async function create(directory: string, args: string[], stack: AsyncDisposableStack) {
  const { code, text, stderr } = await tahoe([...args, directory]);
  assert.equal(code, 0, stderr);
  const node = new GridNode(directory, { runBy: "ours", env: {} });
  stack.defer(() => node.retire());
  return Object.assign(node, { printed: text });
}

export function listServers(node: GridNode, ...entries: string[]): void {
  Deno.writeTextFileSync(node.path("private/servers.yaml"), `storage:\n${entries.join("")}`);
}

/** Returns a function that fetches the file again and compares it. */
export async function storeAndFetch(url: string, size = 300_000) {
  const body = randomBytes(size);
  const stored = await fetch(`${url}uri`, { method: "PUT", body });
  const cap = await stored.text();
  assert.match(cap, /^URI:CHK:/);
  const again = async (from: string) =>
    assert(body.equals(await (await fetch(`${from}uri/${cap}`)).bytes()));
  await again(url);
  return again;
}
