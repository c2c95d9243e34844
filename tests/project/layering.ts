// The rules for what may import what. docs/internals/design.md gives the reasons.

import { dirname, join } from "node:path";

/** Every layer asks it, the configuration's checks too, so it lies below them. */
const POLICY = "node/grid/policy.ts";
const POLICY_FILES = [POLICY, "node/grid/share_plan.ts", "node/grid/zone_loss.ts"];

/** From the top. Imports point down, and folders on one line do not know each other. */
const LAYERS = [
  ["mod.ts"],
  ["cli/"],
  ["node/"],
  ["node/services/"],
  ["node/fronts/web/", "node/fronts/sftp/"],
  ["node/backup/"],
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

/**
 * What the parts of a layer may import from one another, besides their own folder. `*` is the files
 * at the layer's top. A file that is named has its folder's rights as well.
 */
const PARTS: Record<string, Record<string, string[]>> = {
  "node/files/": {
    "directory/": ["*", "immutable/", "mutable/"],
    "declared/": ["*", "mutable/"],
    "read.ts": ["immutable/", "mutable/"],
    "presence.ts": ["mutable/", "ledger/"],
    "helper/helper.ts": ["immutable/"],
    "immutable/": ["*", "ledger/", "helper/assisted.ts"],
    "mutable/": ["*", "ledger/"],
    "helper/": ["*"],
    "context.ts": ["ledger/", "helper/connection.ts", "mutable/key_pool.ts"],
    "ledger/": [],
  },
  "node/grid/": {
    "statistics.ts": ["introducer/"],
    "introducer/": ["roster.ts"],
  },
  "node/storage/": {
    "http/server.ts": ["disk/store.ts"],
    "foolscap/server.ts": ["disk/store.ts"],
    "http/": ["*"],
    "foolscap/": ["*"],
    "disk/statistics.ts": ["disk/crawl/"],
    "disk/crawl/": ["*", "disk/"],
    "disk/": ["*", "disk/damage/", "disk/journal/", "disk/system/"],
    "disk/journal/": ["*", "disk/"],
    "disk/system/": ["disk/"],
    "disk/damage/": ["*", "disk/"],
  },
  "node/net/": {
    "shared_port.ts": ["http/", "tls/"],
    "routes.ts": ["tor/", "i2p/"],
    "http/": ["*", "tls/"],
    "tls/": ["*"],
    "tor/": ["*"],
    "i2p/": ["*"],
  },
};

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
  const code = withoutComments(source);
  const layer = layerOf(path);
  if (!layer) return [`${path} is in no layer`];
  const violations = [];
  for (const specifier of importsIn(code)) {
    const problem = problemWith(path, layer, specifier);
    if (problem) violations.push(`${path} imports ${specifier}: ${problem}`);
  }
  if (/\bimport\(\s*[^"\s]/.test(code)) violations.push(`${path} computes the name of an import`);
  if (layer === "core/") {
    for (const [use] of code.matchAll(IO)) violations.push(`${path} uses ${use}: core does no I/O`);
  }
  return violations;
}

/** One line for each cycle of imports, those of types and those made at run time included. */
export function cyclesAmong(sources: ReadonlyMap<string, string>): string[] {
  const [cycles, seen] = [[] as string[], new Set<string>()];
  function follow(path: string, trail: readonly string[]): void {
    if (trail.includes(path)) cycles.push([...trail.slice(trail.indexOf(path)), path].join(" > "));
    if (seen.has(path)) return;
    seen.add(path);
    for (const specifier of importsIn(withoutComments(sources.get(path) ?? ""))) {
      if (specifier.startsWith(".")) follow(join(dirname(path), specifier), [...trail, path]);
    }
  }
  for (const path of sources.keys()) follow(path, []);
  return cycles;
}

function withoutComments(source: string): string {
  return source.replace(/^\s*\/\*[^]*?\*\/|(?:^|\s)\/\/.*/gm, "");
}

function importsIn(code: string): string[] {
  const found = code.matchAll(/(?:\bfrom|^import|\bimport\()\s*"([^"\n]+)"/gm);
  return Array.from(found, ([, specifier]) => specifier);
}

function problemWith(path: string, layer: string, specifier: string): string | undefined {
  if (!specifier.startsWith(".")) {
    const impure = specifier.startsWith("node:") && !PURE_BUILTINS.includes(specifier);
    return layer === "core/" && impure ? "core does no I/O" : undefined;
  }
  const target = join(dirname(path), specifier);
  const targetLayer = layerOf(target);
  if (target === "package.json") return;
  if (targetLayer === layer) return problemWithin(layer, path, target);
  if (!targetLayer) return "that is not part of the product";
  if (depthOf(targetLayer) <= depthOf(layer)) return `${targetLayer} is not below ${layer}`;
  if (layer.startsWith("node/fronts/") && targetLayer === "node/files/") {
    return "a front end goes through node/tree/";
  }
  if (layer === "core/" && target.startsWith("base/system/")) return "core does no I/O";
  if (layer.startsWith("node/") && target === KEY_TABLE) return "a node reads only a NodeConfig";
  const generic = ["node/net/", "base/"].includes(targetLayer) || GENERIC_MODULES.includes(target);
  if (PROTOCOLS.includes(layer) && !generic) return "protocols know nothing of Tahoe";
}

function problemWithin(layer: string, path: string, target: string): string | undefined {
  const parts = PARTS[layer];
  if (!parts || dirname(path) === dirname(target)) return;
  const [from, to] = [path, target].map((whole) => {
    const file = whole.slice(layer.length);
    return { file, folder: file.includes("/") ? `${dirname(file)}/` : "*" };
  });
  const allowed = [...parts[from.file] ?? [], ...parts[from.folder] ?? []];
  if (allowed.includes(to.file) || allowed.includes(to.folder)) return;
  return `within ${layer}, ${from.file} may not use ${to.folder}`;
}

function layerOf(path: string): string | undefined {
  if (POLICY_FILES.includes(path)) return POLICY;
  const [name] = /^node\/(?:fronts\/)?[^/]+\/|^[^/]+\/?/.exec(path)!;
  return LAYERS.flat().includes(name) ? name : undefined;
}

function depthOf(layer: string): number {
  return LAYERS.findIndex((line) => line.includes(layer));
}
