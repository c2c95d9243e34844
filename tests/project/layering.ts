// The rules for what may import what. docs/internals/design.md gives the reasons.

import { dirname, join } from "node:path";

/** Every layer asks it, the configuration's checks too, so it lies below them. */
const POLICY = "node/grid/policy.ts";

/** From the top. Imports point down, and folders on one line do not know each other. */
const LAYERS = [
  ["mod.ts"],
  ["cli/"],
  ["node/"],
  ["node/services/"],
  ["node/fronts/web/", "node/fronts/sftp/"],
  ["node/upkeep/"],
  ["node/tree/"],
  ["node/files/"],
  ["node/transfers/"],
  ["node/grid/"],
  ["node/storage/"],
  ["node/stats/"],
  ["node/foolscap/", "node/wormhole/"],
  ["node/net/"],
  ["config/"],
  [POLICY],
  ["core/"],
  ["base/"],
];

const PROTOCOLS = ["node/foolscap/", "node/wormhole/"];
/** What the protocols may use besides node/net/ and base/: modules that know nothing of caps or shares. */
export const GENERIC_MODULES = [
  "core/addresses.ts",
  "core/base32.ts",
  "core/certificate.ts",
];

export const KEY_TABLE = "config/keys/keys.ts";

const PURE_BUILTINS = ["node:buffer", "node:crypto", "node:zlib"];
const IO = /\b(?:Deno|process|console)\.\w+|(?<![.\w])(?:fetch|new WebSocket|new Worker)\(/g;

/** One line for each broken rule. `path` is from the root of the checkout. */
export function violationsIn(path: string, source: string): string[] {
  const code = source.replace(/^\s*\/\*[^]*?\*\/|(?:^|\s)\/\/.*/gm, "");
  const layer = layerOf(path);
  if (!layer) return [`${path} is in no layer`];
  const violations = [];
  for (const [, specifier] of code.matchAll(/(?:\bfrom|^import|\bimport\()\s*"([^"\n]+)"/gm)) {
    const problem = problemWith(path, layer, specifier);
    if (problem) violations.push(`${path} imports ${specifier}: ${problem}`);
  }
  if (/\bimport\(\s*[^"\s]/.test(code)) violations.push(`${path} computes the name of an import`);
  if (layer === "core/") {
    for (const [use] of code.matchAll(IO)) violations.push(`${path} uses ${use}: core does no I/O`);
  }
  return violations;
}

function problemWith(path: string, layer: string, specifier: string): string | undefined {
  if (!specifier.startsWith(".")) {
    const impure = specifier.startsWith("node:") && !PURE_BUILTINS.includes(specifier);
    return layer === "core/" && impure ? "core does no I/O" : undefined;
  }
  const target = join(dirname(path), specifier);
  const targetLayer = layerOf(target);
  if (targetLayer === layer || target === "package.json") return;
  if (!targetLayer) return "that is not part of the product";
  if (depthOf(targetLayer) <= depthOf(layer)) return `${targetLayer} is not below ${layer}`;
  if (layer === "core/" && target.startsWith("base/system/")) return "core does no I/O";
  if (layer.startsWith("node/") && target === KEY_TABLE) return "a node reads only a NodeConfig";
  const generic = ["node/net/", "base/"].includes(targetLayer) || GENERIC_MODULES.includes(target);
  if (PROTOCOLS.includes(layer) && !generic) return "protocols know nothing of Tahoe";
}

function layerOf(path: string): string | undefined {
  if (path === POLICY) return POLICY;
  const [name] = /^node\/(?:fronts\/)?[^/]+\/|^[^/]+\/?/.exec(path)!;
  return LAYERS.flat().includes(name) ? name : undefined;
}

function depthOf(layer: string): number {
  return LAYERS.findIndex((line) => line.includes(layer));
}
