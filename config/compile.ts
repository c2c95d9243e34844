// The compiler: the contents of a node's files in, a NodeConfig and diagnostics out. It does no I/O.

import { join } from "node:path";
import { type Diagnostic, type Place, Report } from "./diagnostic.ts";
import { type Assignment, readIni } from "./syntax/ini.ts";
import { DIRECTORIES_FILE, readDirectories } from "./files/directories_file.ts";
import { type PlacedIntroducer, readIntroducers } from "./files/introducers_file.ts";
import { type Key, KEYS } from "./keys/keys.ts";
import { kindMarkedBy } from "./files/kind_mark.ts";
import type { IntroducerEntry, NodeConfig, NodeKind } from "./node_config.ts";
import { RETIRED_FILES } from "./keys/retired.ts";
import { configOf } from "./rules/rules.ts";
import { checkZones } from "./rules/zone_rules.ts";
import { readServersFile } from "./files/servers_file.ts";
import { checkSections, Settings } from "./keys/settings.ts";
import { decodeSource, placeIn, soleValueOf, type SourceFile } from "./syntax/source.ts";

export interface Compiled {
  /** Absent if any diagnostic is an error. */
  readonly config?: NodeConfig;
  readonly diagnostics: Diagnostic[];
  /** Each key's value and origin. Absent if tahoe.cfg could not be read. */
  readonly settings?: Settings;
}

export interface NodeSources {
  /** Absolute. */
  readonly directory: string;
  /** The names in that directory. */
  readonly names: readonly string[];
  /** The contents of those `SOURCE_FILES` that exist. */
  readonly files: ReadonlyMap<string, Uint8Array>;
}

export const CONFIG_FILE = "tahoe.cfg";
export const SERVERS_FILE = "private/servers.yaml";
export const INTRODUCERS_FILE = "private/introducers.yaml";
/** Where a node with no tub.port remembers the port that it chose. */
export const PORT_FILE = "client.port";
/** Where the introducers of old releases did. */
const OLD_PORT_FILE = "introducer.port";
/** Where those kept their FURL. It moves under private/ at the next start. */
export const PUBLIC_FURL_FILE = "introducer.furl";
/** A gatherer keeps its own FURL here. In a client, it stands for the key of that name. */
export const GATHERER_FURL_FILE = "stats_gatherer.furl";
export const SOURCE_FILES = [
  CONFIG_FILE,
  SERVERS_FILE,
  INTRODUCERS_FILE,
  DIRECTORIES_FILE,
  PORT_FILE,
  OLD_PORT_FILE,
  GATHERER_FURL_FILE,
];

export function compileNode(sources: NodeSources, report: Report = new Report()): Compiled {
  const { directory, names, files } = sources;
  const source = (name: string): SourceFile => ({
    path: join(directory, name),
    bytes: files.get(name) ?? new Uint8Array(),
  });
  const kind = kindMarkedBy(names);
  const introduces = kind === "introducer";
  const portFile = introduces && !files.has(PORT_FILE) ? OLD_PORT_FILE : PORT_FILE;

  const fallbacks = new Map<Key, SourceFile>([[KEYS.node["tub.port"], source(portFile)]]);
  if (kind === "client") {
    fallbacks.set(KEYS.client["stats_gatherer.furl"], source(GATHERER_FURL_FILE));
  }
  const settings = readSettings(source(CONFIG_FILE), fallbacks, report);
  const whole = { file: join(directory, CONFIG_FILE) };
  const context = settings && { kind, directory, settings, report, whole };
  const base = context && configOf(context);
  const { servers: staticServers = [], zones } = kind !== "client"
    ? {}
    : readServersFile(source(SERVERS_FILE), report, base?.routes.isHidden);
  const introducers = kind !== "client"
    ? []
    : introducersOf(readIntroducers(source(INTRODUCERS_FILE), report), settings, report);
  const directories = kind !== "client" ? [] : readDirectories(source(DIRECTORIES_FILE), report);
  for (const name of names.toSorted()) {
    if (introduces && name === PUBLIC_FURL_FILE) continue;
    const help = RETIRED_FILES.get(name);
    const place = { file: join(directory, name) };
    if (help) report.error(place, "retired", "this file is from an older release", { help });
  }
  const config = base &&
    {
      ...base,
      staticServers,
      introducers,
      ...zones?.size && { zones },
      ...directories.length > 0 && { directories },
    };
  if (config && kind === "client" && !report.failed) checkZones(context, config);
  return { config: report.failed ? undefined : config, settings, diagnostics: report.diagnostics };
}

/** For a node that is declared somewhere other than in its own files, such as by flags. */
export function compileAssignments(
  directory: string,
  assignments: readonly Assignment[],
  whole: Place,
  kind: NodeKind = "client",
  refused: readonly Key[] = [],
): Compiled {
  const report = new Report();
  const settings = new Settings(assignments, report, { refused });
  const base = configOf({ kind, directory, settings, report, whole });
  const introducers = introducersOf([], settings, report);
  const config = report.failed ? undefined : { ...base, staticServers: [], introducers };
  return { config, settings, diagnostics: report.diagnostics };
}

/** `fallbacks` are files of one value, each for a key that tahoe.cfg may leave out. */
function readSettings(
  file: SourceFile,
  fallbacks: ReadonlyMap<Key, SourceFile>,
  report: Report,
): Settings | undefined {
  const text = decodeSource(file, report);
  if (!text) return;
  const { sections, assignments } = readIni(text, report);
  checkSections(sections, report);
  const linesLost = report.diagnostics.some(({ code, file }) =>
    file === text.path && (code === "syntax" || code === "unknown-section")
  );
  const remembered = [...fallbacks]
    .filter(([key]) => !assignments.some(({ name }) => name === key.name))
    .flatMap(([key, file]) => assignmentIn(file, key));
  return new Settings([...assignments, ...remembered], report, { linesLost, sections });
}

function assignmentIn({ path, bytes }: SourceFile, { section, name }: Key): Assignment[] {
  const text = soleValueOf(bytes);
  const place = placeIn({ path, lines: [text] }, 0, 0, text.length);
  return text ? [{ section, name, text, keyPlace: place, valuePlace: place }] : [];
}

function introducersOf(
  listed: readonly PlacedIntroducer[],
  settings: Settings | undefined,
  report: Report,
): IntroducerEntry[] {
  const introducers = [...listed];
  const furl = settings?.get(KEYS.client["introducer.furl"]);
  const place = settings?.placeOf(KEYS.client["introducer.furl"]);
  const rival = listed.find(({ petname }) => petname === "default");
  if (furl && place && rival) {
    report.error(place, "conflict", 'introducers.yaml names the introducer "default" too', {
      related: [rival.place],
      help: "remove introducer.furl from tahoe.cfg",
    });
  } else if (furl && place) {
    introducers.push({ petname: "default", furl, place });
  }
  return introducers.map(({ petname, furl }) => ({ petname, furl }));
}
