// The files that an unfinished drain has verified, so that the next run need not read them again.
//
// Each line is a time and a hash of one version of one file with the places of its shares, so a proof
// stops counting as soon as any of that changes. Losing the file only costs reading.

import { createHash } from "node:crypto";
import type { Clock } from "../../base/clock.ts";
import { messageOf, systemCodeOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import type { Facts, Health } from "./health.ts";

/** Disks go bad, so a proof that is older than this is made again. */
const PROOF_MILLISECONDS = 7 * 86_400_000;

export class Proofs {
  readonly #known = new Set<string>();
  readonly #path: string;
  readonly #clock: Clock;
  readonly #log: Log;
  #hasComplained = false;

  constructor(path: string, { clock, log }: { clock: Clock; log: Log }) {
    this.#path = path;
    this.#clock = clock;
    this.#log = log;
  }

  async load(): Promise<void> {
    const text = await Deno.readTextFile(this.#path).catch(this.#complain) ?? "";
    for (const [, time, digest] of text.matchAll(/^(\d+) ([\da-f]{64})$/gm)) {
      const age = this.#clock.now() - Number(time);
      if (age >= 0 && age < PROOF_MILLISECONDS) this.#known.add(digest);
    }
  }

  has(health: Health, happy: number): boolean {
    return this.#known.has(digestOf(health, happy));
  }

  async add(health: Health, happy: number): Promise<void> {
    // The line break comes first, so that a line torn by a crash spoils no other.
    const line = `\n${Math.floor(this.#clock.now())} ${digestOf(health, happy)}`;
    await Deno.writeTextFile(this.#path, line, { append: true, mode: 0o600 }).catch(this.#complain);
  }

  async forget(): Promise<void> {
    await Deno.remove(this.#path).catch(this.#complain);
  }

  readonly #complain = (error: unknown): undefined => {
    if (systemCodeOf(error) === "ENOENT" || this.#hasComplained) return;
    this.#hasComplained = true;
    this.#log("warning", `drain cannot use ${this.#path}: ${messageOf(error)}`);
  };
}

/** Corrupt shares are in it, since a check that does not verify takes them for good ones. */
export function digestOf({ storageIndex, best, corrupt }: Facts, happy: number): string {
  const places = [
    ...[...best.shares].flatMap(([{ id }, held]) => [...held].map((share) => `${id}/${share}`)),
    ...corrupt.map(({ server, shareNumber }) => `${server.id}/${shareNumber}`),
  ];
  const facts = [storageIndex.toHex(), best.label, happy, places.sort()];
  return createHash("sha256").update(JSON.stringify(facts)).digest("hex");
}
