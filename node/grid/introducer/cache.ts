// private/introducer_NAME_cache.yaml: what an introducer last said, for a start while it is down.

import { join } from "node:path";
import { parseDocument } from "yaml";
import { AliasError, bindAliases } from "../../../config/syntax/yaml_aliases.ts";
import { replaceFile } from "../../../base/system/durable.ts";
import type { Clock } from "../../../base/clock.ts";
import { messageOf, systemCodeOf } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { Turns } from "../../../base/turns.ts";
import { announcementFrom, type NodeAnnouncement } from "./announcement.ts";
import { MAX_ANNOUNCEMENTS, MAX_CACHE_SIZE } from "./limits.ts";

/** A burst of announcements is one write. */
const GATHER_MILLISECONDS = 500;
/** So that rewriting a large file takes a small part of the node's time. */
const GATHER_MILLISECONDS_PER_ENTRY = 2;

export class AnnouncementCache {
  readonly path: string;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #writes = new Turns();
  #unsaved?: ReadonlyMap<string, NodeAnnouncement>;
  #cancelTimer?: () => void;

  constructor(directory: string, petname: string, { clock, log }: { clock: Clock; log: Log }) {
    this.path = join(directory, "private", `introducer_${petname}_cache.yaml`);
    this.#clock = clock;
    this.#log = log;
  }

  /** It never fails: the node can do without a cache. */
  async load(): Promise<NodeAnnouncement[]> {
    try {
      if ((await Deno.stat(this.path)).size > MAX_CACHE_SIZE) throw new Error("it is too large");
      const { announcements, skipped } = parseCache(await Deno.readTextFile(this.path));
      if (skipped > 0) this.#log("warning", `ignoring ${skipped} bad entries of ${this.path}`);
      return announcements;
    } catch (error) {
      if (systemCodeOf(error) !== "ENOENT") {
        this.#log("warning", `ignoring ${this.path}: ${messageOf(error)}`);
      }
      return [];
    }
  }

  /** Writes a little later, and then what `announcements` holds at that time. */
  save(announcements: ReadonlyMap<string, NodeAnnouncement>): void {
    this.#unsaved = announcements;
    const delay = GATHER_MILLISECONDS + announcements.size * GATHER_MILLISECONDS_PER_ENTRY;
    this.#cancelTimer ??= this.#clock.after(delay, () => this.flush());
  }

  flush(): Promise<void> {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    return this.#writes.take(async () => {
      const announcements = this.#unsaved;
      this.#unsaved = undefined;
      if (!announcements) return;
      await replaceFile(this.path, formatCache([...announcements.values()]), 0o600).catch(
        (error) => {
          this.#unsaved ??= announcements;
          this.#log("warning", `cannot write ${this.path}: ${messageOf(error)}`);
        },
      );
    });
  }
}

export function parseCache(text: string): { announcements: NodeAnnouncement[]; skipped: number } {
  let entries: unknown;
  try {
    const document = parseDocument(text, {
      version: "1.1",
      logLevel: "error",
      prettyErrors: false,
    });
    if (document.errors.length > 0) throw document.errors[0];
    bindAliases(document);
    entries = document.toJS();
  } catch (error) {
    // The parser's message may quote the file, which holds swissnums.
    throw new Error(
      error instanceof AliasError ? "its aliases cannot be followed" : "it is not YAML",
    );
  }
  if (!Array.isArray(entries)) throw new Error("it is not a list");
  const announcements = entries.slice(0, MAX_ANNOUNCEMENTS).flatMap((entry) => {
    try {
      return announcementFrom(entry.key_s, entry.ann);
    } catch {
      return [];
    }
  });
  return { announcements, skipped: entries.length - announcements.length };
}

/** A field a line, so that an `ann` can be copied to servers.yaml. */
export function formatCache(announcements: readonly NodeAnnouncement[]): string {
  const entries = announcements.map(({ nodeId, fields }) => {
    const lines = Object.entries(fields).map(([name, value]) =>
      `    ${flow(name)}: ${flow(value)}`
    );
    return `- ann:\n${lines.join("\n")}\n  key_s: ${nodeId}\n`;
  });
  return entries.join("") || "[]\n";
}

// JSON is YAML, but for the characters that YAML 1.1 forbids or takes for line breaks.
function flow(value: unknown): string {
  return JSON.stringify(value).replace(
    /[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
