// What the tests of outages and damage do to a grid, and ask of a gateway.

import assert from "node:assert/strict";
import { toBase32 } from "../../core/base32.ts";
import { parseCap } from "../../core/caps.ts";
import { unlessMissing } from "../../base/errors.ts";
import { filesUnder } from "../../tools/checkout.ts";
import type { Grid, GridNode } from "../support/grid.ts";

export const TWO_OF_THREE = { needed: 2, happy: 3, total: 3 };
/** Linking it writes to the directory and to nothing else. */
const LITERAL = "URI:LIT:nbswy3dp";

export async function bodyOf(answer: Response | Promise<Response>): Promise<string> {
  const response = await answer;
  const text = await response.text();
  assert.ok(response.ok, `${response.status}: ${text}`);
  return text;
}

/** In one write, with a link named "base". */
export function mkdir(gateway: GridNode): Promise<string> {
  const body = JSON.stringify({ base: ["filenode", { ro_uri: LITERAL }] });
  return bodyOf(gateway.fetch("uri?t=mkdir-with-children", { method: "POST", body }));
}

export function put(gateway: GridNode, body: Uint8Array, path?: string): Promise<string> {
  return bodyOf(gateway.fetch(path ? `uri/${path}` : "uri", { method: "PUT", body }));
}

export function link(gateway: GridNode, directory: string, name: string): Promise<Response> {
  return gateway.fetch(`uri/${directory}/${name}?t=uri`, { method: "PUT", body: LITERAL });
}

export async function namesIn(gateway: GridNode, directory: string): Promise<string[]> {
  const [, { children }] = JSON.parse(await bodyOf(gateway.fetch(`uri/${directory}?t=json`)));
  return Object.keys(children).sort();
}

/** The JSON of `check --strict`, with its exit code. */
export async function check(gateway: GridNode, cap: string, ...flags: string[]) {
  const { code, text, stderr } = await gateway.cli(["check", "--raw", "--strict", ...flags, cap]);
  assert.notEqual(code, 1, stderr);
  return { code, ...JSON.parse(text) };
}

/** From the server's disk, so that no gateway is prompted to look. */
export async function shareFilesOf(server: GridNode, cap: string): Promise<string[]> {
  const bucket = toBase32(parseCap(cap).storageIndex);
  return (await server.shareFiles()).filter((path) => path.includes(bucket));
}

export async function isConnected(gateway: GridNode, server: GridNode): Promise<boolean> {
  const { servers } = JSON.parse(await bodyOf(gateway.fetch("?t=json")));
  return servers.find(({ nickname }) => nickname === server.name).connected;
}

/** Starts those of `servers` that are stopped, and waits until our running gateways have them. */
export async function bringBack(grid: Grid, servers: readonly GridNode[]): Promise<void> {
  await Promise.all(servers.map((server) => server.running || server.start()));
  for (const gateway of grid.gateways.filter(({ running, runBy }) => running && runBy === "ours")) {
    for (const server of servers) {
      const what = `${gateway.name} to reach ${server.name}`;
      await gateway.daemon.waitFor(what, () => isConnected(gateway, server));
    }
  }
}

export async function takeAway(servers: readonly GridNode[]): Promise<void> {
  await Promise.all(servers.map((server) => server.stop()));
}

export async function crashAndRestart(grid: Grid, gateway: GridNode): Promise<void> {
  await gateway.kill();
  await gateway.start();
  await bringBack(grid, grid.servers.filter((server) => server.running));
}

/** Searches the gateway's directory and its log for the keys of `caps`, in the usual encodings. */
export async function assertKeepsNoKey(gateway: GridNode, caps: readonly string[]): Promise<void> {
  const keys = caps.map((cap) => parseCap(cap))
    .flatMap(({ readKey, writeKey }) => [readKey, writeKey].filter(Boolean));
  assert.ok(keys.length >= caps.length);
  const encoded = (bytes) =>
    ["latin1", "hex", "base64", "base64url"].map((encoding) =>
      Buffer.from(bytes).toString(encoding).replace(/=+$/, "")
    );
  const forms = [...keys.map(toBase32), ...keys.flatMap(encoded), ...caps.flatMap(encoded)];
  for (const path of [...await filesUnder(gateway.directory), `${gateway.directory}.log`]) {
    const bytes = await Deno.readFile(path).catch(unlessMissing) ?? [];
    const text = Buffer.from(bytes).toString("latin1").toLowerCase();
    assert.ok(!forms.some((form) => text.includes(form.toLowerCase())), `${path} holds a key`);
  }
}
