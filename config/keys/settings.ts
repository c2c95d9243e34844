// Assignments, checked one by one against the key table.

import { isDeepStrictEqual } from "node:util";
import { TahoeError } from "../../base/errors.ts";
import { closestTo } from "../../base/spelling.ts";
import type { Place, Report } from "../diagnostic.ts";
import type { Assignment, IniSection } from "../syntax/ini.ts";
import { ALL_KEYS, BACKUP_SECTION, type Key, keyNamed, KEYS, keysOfSection } from "./keys.ts";
import { keysWith, OPEN_SECTIONS, type Unbuilt } from "./keys.ts";
import { RETIRED_KEYS, RETIRED_SECTIONS } from "./retired.ts";
import { PATH } from "../syntax/values.ts";

const TRAILING_COMMENT = /\s[#;]/;

interface SettingsOptions {
  /** A key that seems absent may be in a part that could not be read. */
  readonly linesLost?: boolean;
  /** Some may have no assignment. */
  readonly sections?: readonly IniSection[];
  /** Keys whose values have been reported already, and are not among the assignments. */
  readonly refused?: readonly Key[];
}

/** Each key's value, and where it came from. */
export class Settings {
  /** Where each [backup.NAME] starts, by its name. */
  readonly backups: ReadonlyMap<string, Place>;
  readonly #assignments = new Map<Key, Assignment>();
  readonly #values = new Map<Key, unknown>();
  readonly #invalid: Set<Key>;
  readonly #open = new Map<string, Assignment>();
  readonly #linesLost: boolean;

  constructor(
    assignments: readonly Assignment[],
    report: Report,
    { linesLost = false, sections = [], refused = [] }: SettingsOptions = {},
  ) {
    this.#linesLost = linesLost;
    this.#invalid = new Set(refused);
    const starts = assignments.map(({ section, keyPlace }) => ({ name: section, place: keyPlace }));
    const backups = this.backups = new Map<string, Place>();
    for (const { name, place } of [...sections, ...starts]) {
      const backup = BACKUP_SECTION.exec(plainly(name))?.[1];
      if (backup && !backups.has(backup)) backups.set(backup, place);
    }
    for (const assignment of assignments) {
      const section = plainly(assignment.section);
      if (openSection(section)?.meaning) {
        this.#open.set(idOf(section, assignment.name), { ...assignment, section });
        continue;
      }
      const key = keyOf(assignment, report);
      if (!key) {
        const meant = report.failed && likelyKeyOf(assignment);
        if (meant) this.#invalid.add(meant);
        continue;
      }
      const earlier = this.#assignments.get(key);
      if (earlier) {
        const message = `${labelOf(key)} is set again, and the last value wins`;
        report.warning(assignment.keyPlace, "repeated-key", message, {
          related: [earlier.keyPlace],
          help: "remove one of them",
        });
      }
      this.#assignments.set(key, assignment);
    }
    for (const [key, assignment] of this.#assignments) this.#parse(key, assignment, report);
  }

  get<T>(key: Key<T> & { default: string }): T;
  get<T>(key: Key<T>): T | undefined;
  get<T>(key: Key<T>): T | undefined {
    return this.#values.has(key) ? this.#values.get(key) as T : defaultOf(key);
  }

  /** All that this node has, set or not. */
  get keys(): Key[] {
    return keysWith([...this.backups.keys()].map((name) => `backup.${name}`));
  }

  /** Of a section whose keys the operator names. Their values have not been checked. */
  entriesOf(section: string): Assignment[] {
    return [...this.#open.values()].filter((entry) => entry.section === section);
  }

  /** Undefined for a key that is left at its default. */
  placeOf(key: Key): Place | undefined {
    return this.#values.has(key) ? this.#assignments.get(key)!.valuePlace : undefined;
  }

  /** As it was written, or as its default would be. */
  textOf(key: Key): string | undefined {
    return this.#values.has(key) ? this.#assignments.get(key)!.text.trim() : key.default;
  }

  /** A rule between keys stays silent about a key that has been reported already. */
  areValid(...keys: Key[]): boolean {
    return keys.every((key) =>
      this.#values.has(key) || !(this.#invalid.has(key) || this.#linesLost)
    );
  }

  #parse(key: Key, assignment: Assignment, report: Report): void {
    const text = assignment.text.trim();
    if (text === "" && !key.type.takesEmpty) return;
    const swallowed = swallowedKeyIn(assignment);
    try {
      const value = key.type.parse(text);
      this.#values.set(key, value);
      const doubt = swallowed ?? (key.type === PATH ? doubtAboutPath : doubtAboutText)(text);
      if (doubt) {
        const message = `${labelOf(key)} may not mean what it seems to`;
        report.warning(assignment.valuePlace, "suspicious", message, { help: doubt });
      }
      if (key.unbuilt && !isDeepStrictEqual(value, defaultOf(key))) {
        reportUnbuilt(report, assignment.keyPlace, labelOf(key), key.unbuilt);
      }
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      this.#invalid.add(key);
      const code = error.kind === "unsupported" ? "not-built" : "bad-value";
      report.error(assignment.valuePlace, code, `${labelOf(key)} ${error.message}`, {
        help: swallowed ?? (assignment.valuePlace.span && slipIn(text)) ?? error.hint,
      });
    }
  }
}

export function labelOf({ section, name }: { section: string; name: string }): string {
  return `[${section}] ${name}`;
}

function reportUnbuilt(report: Report, place: Place, what: string, unbuilt: Unbuilt): void {
  const { feature, severity, help = "remove it, or use Python Tahoe-LAFS for this node" } = unbuilt;
  const message = severity === "error"
    ? `${what} asks for ${feature}, which is not built yet`
    : `${what} has no effect, because ${feature} is not built yet`;
  report.add(severity, place, "not-built", message, {
    help: severity === "error" ? help : undefined,
  });
}

export function checkSections(sections: readonly IniSection[], report: Report): void {
  for (const { name, place } of sections) {
    const plain = plainly(name);
    const retired = RETIRED_SECTIONS.get(plain);
    if (retired) {
      report.error(place, "retired", `[${name}] is from an older release`, { help: retired });
    } else if (isMisnamedBackup(plain)) {
      reportMisnamedBackup({ name, place }, report);
    } else if (!keysOfSection(plain) && !openSection(plain)) {
      const guess = closestTo(plain, Object.keys(KEYS));
      report.error(place, "unknown-section", `tahoe.cfg has no section [${name}]`, {
        help: guess
          ? `did you mean [${guess}]?`
          : `the sections are ${Object.keys(KEYS).join(", ")}, backup.NAME`,
      });
    } else if (Object.hasOwn(KEYS, plain) && name !== plain) {
      report.warning(place, "suspicious", `Python Tahoe-LAFS would refuse [${name}]`, {
        help: `write [${plain}]`,
      });
    }
  }
}

export function isMisnamedBackup(section: string): boolean {
  return /^backups?(?![a-z])/i.test(section) && !BACKUP_SECTION.test(section);
}

export function reportMisnamedBackup({ name, place }: IniSection, report: Report): void {
  report.error(place, "unknown-section", `"${name}" is not how a backup is named`, {
    help: "write backup.NAME, with up to 48 of a-z, 0-9, - and _ for NAME",
  });
}

function keyOf(assignment: Assignment, report: Report): Key | undefined {
  const { name, text, keyPlace } = assignment;
  const section = plainly(assignment.section);
  const key = keyNamed({ section, name });
  if (key) return key;
  const label = labelOf({ section, name });
  const open = openSection(section);
  if (open?.unbuilt) return void reportUnbuilt(report, keyPlace, label, open.unbuilt);
  // An unknown section has been reported as a whole.
  if (!keysOfSection(section)) return;

  const retired = RETIRED_KEYS.get(idOf(section, name));
  const homes = ALL_KEYS.filter((key) => key.name.toLowerCase() === name);
  if (retired) {
    // Old releases wrote these keys with no value, and those ask for nothing.
    const severity = retired.harmless || /^(None)?$/.test(text) ? "warning" : "error";
    report.add(severity, keyPlace, "retired", `${label} is from an older release`, retired);
  } else if (homes.length > 0 && !BACKUP_SECTION.test(section)) {
    report.error(keyPlace, "misplaced-key", `"${name}" does not belong in [${section}]`, {
      help: `move it to ${homes.map((key) => `[${key.section}]`).join(" or ")}`,
    });
  } else {
    report.error(keyPlace, "unknown-key", `[${section}] has no key "${name}"`, {
      help: suggestionFor(assignment),
    });
  }
}

function likelyKeyOf({ section, name }: Assignment): Key | undefined {
  const others = BACKUP_SECTION.test(plainly(section)) ? [] : ALL_KEYS;
  for (const keys of [keysOfSection(plainly(section)) ?? [], others]) {
    const near = closestTo(name, keys.map((key) => key.name));
    if (near) return keys.find((key) => key.name === near);
  }
}

function suggestionFor(assignment: Assignment): string {
  const key = likelyKeyOf(assignment);
  if (!key) return "remove it, or start the line with # to keep it as a comment";
  const elsewhere = key.section === plainly(assignment.section) ? "" : `, in [${key.section}]`;
  return `did you mean "${key.name}"${elsewhere}?`;
}

function swallowedKeyIn({ section, text }: Assignment): string | undefined {
  const isKey = (name: string) =>
    keysWith([plainly(section)]).some((key) => key.name.toLowerCase() === name);
  // Among patterns, `target` alone is a folder's name.
  const isPattern = (line: string) => BACKUP_SECTION.test(plainly(section)) && !/[=:]/.test(line);
  const line = text.split("\n").slice(1).find((line) =>
    /^\[(\w+|backup\..+)\]$/.test(line) ||
    (!line.startsWith("tcp:") && !isPattern(line) &&
      isKey(line.split(/[=:]/)[0].trim().toLowerCase()))
  );
  return line && `"${line}" is indented, which makes it part of this value; remove the indent`;
}

function slipIn(text: string): string | undefined {
  if (TRAILING_COMMENT.test(text)) return "a comment needs a line of its own";
  if (/^["'“‘].*["'”’]$/s.test(text)) return "quotes are part of the value; remove them";
}

// These are taken as Python takes them, because that is where an adopted node's shares are.
function doubtAboutPath(text: string): string | undefined {
  if (text === "") {
    return "an empty path is the node's own directory; remove the key for its default";
  }
  if (text.startsWith("~")) return "~ is not expanded here; write the full path";
  return slipIn(text);
}

// "Node #3" is a fine nickname, so only a # that stands alone is taken for a comment.
function doubtAboutText(text: string): string | undefined {
  if (/\s[#;]\s/.test(text)) return "the comment is part of the value; it needs a line of its own";
}

function defaultOf<T>(key: Key<T>): T | undefined {
  return key.default === undefined ? undefined : key.type.parse(key.default);
}

function openSection(name: string): (typeof OPEN_SECTIONS)[number] | undefined {
  return OPEN_SECTIONS.find(({ pattern }) => pattern.test(name));
}

function plainly(section: string): string {
  return section.trim().toLowerCase();
}

function idOf(section: string, name: string): string {
  return `${section} ${name.toLowerCase()}`;
}
