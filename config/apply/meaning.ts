// Compares two versions of a configuration file by what they say, not by how they are written.

import { isDeepStrictEqual } from "node:util";
import { formatFurl, formatNurl, type Furl } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import { authorityOf, type Cap, formatCap, parseCap, readOnlyOf } from "../../core/caps.ts";
import { redact } from "../../core/redact.ts";
import { isKind } from "../../base/errors.ts";
import { printable } from "../../base/printable.ts";
import { COMPILED_ACCOUNTS_FILE, readAccounts } from "../files/accounts_file.ts";
import { ALIASES_FILE } from "../files/aliases.ts";
import { declaredAliasesIn } from "../files/declared_aliases.ts";
import { DIRECTORIES_FILE, readDirectories } from "../files/directories_file.ts";
import { DROP_UPLOAD_CAP_FILE } from "../files/drop_upload_cap.ts";
import { CONFIG_FILE, INTRODUCERS_FILE, SERVERS_FILE } from "../compile.ts";
import { masked, Report, SECRET_NAME } from "../diagnostic.ts";
import { readIni } from "../syntax/ini.ts";
import { readIntroducers } from "../files/introducers_file.ts";
import { type Key, keyNamed, RELOADED_KEYS } from "../keys/keys.ts";
import { readServersFile } from "../files/servers_file.ts";
import { checkSections, labelOf } from "../keys/settings.ts";
import { decodeSource, soleValueOf, type SourceFile } from "../syntax/source.ts";
import { isFreeText } from "../syntax/values.ts";

/** One thing that differs, with secrets masked. A side is absent where the file does not say it. */
export interface Difference {
  readonly subject: string;
  readonly before?: string;
  readonly after?: string;
  /** It is a root, and no longer leads to the directory that it did. */
  readonly isOtherDirectory?: boolean;
  /** Whether a running node takes it up on SIGHUP. */
  readonly reloads: boolean;
}

interface Statement {
  readonly value: unknown;
  readonly shown: string;
  /** It is known to be a name or a path, so only what is surely a secret is hidden. */
  readonly isFreeText?: boolean;
  /** What holds when the file is silent. */
  readonly fallback?: unknown;
  /** The directory that it leads to. */
  readonly root?: Cap;
  readonly reloads: boolean;
}

type Statements = Map<string, Statement>;
type Reader = (file: SourceFile, report: Report) => Statements;

const READERS: ReadonlyMap<string, Reader> = new Map([
  [CONFIG_FILE, keysIn],
  [SERVERS_FILE, serversIn],
  [INTRODUCERS_FILE, introducersIn],
  [COMPILED_ACCOUNTS_FILE, accountsIn],
  [ALIASES_FILE, aliasesIn],
  [DIRECTORIES_FILE, directoriesIn],
  [DROP_UPLOAD_CAP_FILE, dropUploadCapOf],
]);

export const COMPARED_FILES: readonly string[] = [...READERS.keys()];
/** Not the accounts file or that of drop-upload, which may hold the only copy of a root cap. */
export const REMOVABLE_FILES: readonly string[] = [
  CONFIG_FILE,
  SERVERS_FILE,
  INTRODUCERS_FILE,
  DIRECTORIES_FILE,
];

/** `name` is one of `COMPARED_FILES`. A file that is missing says as much as an empty one. */
export function differencesIn(
  name: string,
  live: Uint8Array = new Uint8Array(),
  wanted: Uint8Array = new Uint8Array(),
): Difference[] {
  const read = READERS.get(name)!;
  const [liveReport, wantedReport] = [new Report(), new Report()];
  const before = read({ path: name, bytes: live }, liveReport);
  const after = read({ path: name, bytes: wanted }, wantedReport);
  const differences = [...new Set([...after.keys(), ...before.keys()])].flatMap((subject) => {
    const [old, next] = [before.get(subject), after.get(subject)];
    const { fallback, reloads } = (old ?? next)!;
    if (isDeepStrictEqual(old ? old.value : fallback, next ? next.value : fallback)) return [];
    const [from, to] = [old, next].map((side) =>
      side && (SECRET_NAME.test(subject.toLowerCase()) ? "***" : safely(side))
    );
    const isOtherDirectory = old?.root && next?.root && !isSameDirectory(old.root, next.root);
    return {
      subject: masked(subject),
      before: from,
      after: to,
      reloads,
      ...isOtherDirectory && { isOtherDirectory },
    };
  });
  const mistake = liveReport.diagnostics.find(({ severity }) => severity === "error");
  if (!mistake || wantedReport.failed) return differences;
  const subject = `a mistake${mistake.span ? ` on line ${mistake.span.line}` : ""}`;
  return [...differences, { subject, before: mistake.message, reloads: name !== CONFIG_FILE }];
}

function isSameDirectory(a: Cap, b: Cap): boolean {
  return formatCap(readOnlyOf(a)) === formatCap(readOnlyOf(b));
}

function safely({ shown, isFreeText }: Statement): string {
  return isFreeText ? printable(redact(shown)) : masked(shown);
}

function keysIn(file: SourceFile, report: Report): Statements {
  const text = decodeSource(file, report);
  if (!text) return new Map();
  const { sections, assignments } = readIni(text, report);
  checkSections(sections, report);
  return new Map(assignments.map(({ section, name, text }): [string, Statement] => {
    const named = { section: section.trim().toLowerCase(), name };
    const [label, key] = [labelOf(named), keyNamed(named)];
    const shown = text.trim().replaceAll("\n", " ");
    if (!key) return [label, { value: text, shown, reloads: false }];
    const [value, fallback] = [valueOf(key, text.trim()), valueOf(key, undefined)];
    const reloads = RELOADED_KEYS.includes(key);
    // A second line may be another key's, indented by mistake.
    const isFree = isFreeText(key.type) && !text.trim().includes("\n");
    return [labelOf(key), { value, fallback, shown, reloads, isFreeText: isFree }];
  }));
}

function valueOf(key: Key, text: string | undefined): unknown {
  const effective = text === "" && !key.type.takesEmpty ? key.default : text ?? key.default;
  try {
    return effective === undefined ? undefined : key.type.parse(effective);
  } catch (error) {
    if (isKind(error, "malformed") || isKind(error, "unsupported")) return { unparsed: text };
    throw error;
  }
}

function serversIn(file: SourceFile, report: Report): Statements {
  const { servers, zones } = readServersFile(file, report);
  return new Map([
    ...servers.map((server): [string, Statement] => {
      const { id, nickname, furl, nurls, permutationSeed } = server;
      const value = {
        ...server,
        furl: formatFurl(furl),
        nurls: nurls.map(formatNurl).sort(),
        permutationSeed: toBase32(permutationSeed),
      };
      return [`server ${id}`, { value, shown: `"${nickname}" ${whereIs(furl)}`, reloads: true }];
    }),
    ...[...zones].map(([id, zone]): [string, Statement] => [
      `zone of ${id}`,
      { value: zone, shown: zone, reloads: true },
    ]),
  ]);
}

function introducersIn(file: SourceFile, report: Report): Statements {
  return new Map(
    readIntroducers(file, report).map(({ petname, furl }) => [
      `introducer ${petname}`,
      { value: formatFurl(furl), shown: whereIs(furl), reloads: true },
    ]),
  );
}

function accountsIn(file: SourceFile, report: Report): Statements {
  return new Map(
    [...readAccounts(file, report)].map(([user, { keyType, key, root }]) => {
      const shown = `${keyType} ...${key.toBase64().slice(-8)}, ${authorityOf(root)} cap`;
      const value = [key.toHex(), formatCap(root)];
      return [`account ${user}`, { value, shown, root, reloads: true }];
    }),
  );
}

/** Those that were added by hand are no concern of the grid file. */
function aliasesIn({ bytes }: SourceFile): Statements {
  return new Map(
    [...declaredAliasesIn(bytes)].map(([name, value]) => {
      const root = parseCap(value);
      return [`alias ${name}`, { value, shown: `${authorityOf(root)} cap`, root, reloads: true }];
    }),
  );
}

function directoriesIn(file: SourceFile, report: Report): Statements {
  return new Map(
    readDirectories(file, report).map(({ name, cap, privateKey, servers }) => {
      const who = privateKey ? "on first use" : "by another gateway";
      const state = servers ? `created ${who} if none of ${servers.size} servers has it` : "exists";
      const value = [formatCap(cap), privateKey?.toHex(), servers];
      const shown = `${authorityOf(cap)} cap, ${state}`;
      return [`directory ${name}`, { value, shown, root: cap, reloads: true }];
    }),
  );
}

function dropUploadCapOf({ bytes }: SourceFile): Statements {
  const value = soleValueOf(bytes);
  return new Map(
    value ? [["drop-upload's directory", { value, shown: "a cap", reloads: true }]] : [],
  );
}

function whereIs({ hints }: Furl): string {
  return `at ${hints.join(",")}`;
}
