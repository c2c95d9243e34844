// Files through a gateway's web API, timed, and compared when they come back.

import { Buffer } from "node:buffer";
import { randomFillSync } from "node:crypto";
import { contentOf, type Gateway } from "../../node/tree/web/client.ts";
import { timed } from "./group.ts";

export const SMALL_SIZE = 10_000;
export const IN_A_ROW = 15;

/** Random content, and room for it to come back into, so that a timed download allocates nothing. */
export class RandomFile {
  readonly #content: Uint8Array;
  readonly #copy: Uint8Array;
  #cap = "";

  constructor(size: number) {
    this.#content = new Uint8Array(size);
    this.#copy = new Uint8Array(size);
    this.renew();
  }

  get cap(): string {
    return this.#cap;
  }

  /** Call it between uploads, so that no server has a share of the file. */
  renew(): void {
    randomFillSync(this.#content);
    this.#copy.fill(0);
  }

  /** Resolves to the seconds taken. */
  async upload(gateway: Gateway): Promise<number> {
    const body = contentOf(this.#content);
    const [cap, seconds] = await timed(() => gateway.cap("PUT", "uri", { body }));
    this.#cap = cap;
    return seconds;
  }

  /** Resolves to the seconds until the first byte of content, and until the last. */
  async download(gateway: Gateway): Promise<{ first: number; last: number }> {
    let [length, first] = [0, 0];
    const started = performance.now();
    using answer = await gateway.request("GET", `uri/${encodeURIComponent(this.#cap)}`);
    for await (const piece of answer.body) {
      if (length === 0) first = (performance.now() - started) / 1000;
      this.#copy.set(piece, length);
      length += piece.length;
    }
    const last = (performance.now() - started) / 1000;
    if (length !== this.#content.length || Buffer.compare(this.#content, this.#copy) !== 0) {
      throw new Error("the file that came back differs from the one stored");
    }
    return { first, last };
  }
}

/** Does `count` things, `width` at a time. Resolves to how many it did in a second. */
export async function atOnce(
  width: number,
  count: number,
  action: (index: number) => Promise<unknown>,
): Promise<number> {
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < count) await action(next++);
  };
  const [, seconds] = await timed(() => Promise.all(Array.from({ length: width }, work)));
  return count / seconds;
}

/** Uploads small files in a row, then downloads them. The rates are in files a second. */
export async function smallFiles(
  gateway: Gateway,
): Promise<{ caps: string[]; upload: number; download: number }> {
  const files = Array.from({ length: IN_A_ROW }, () => new RandomFile(SMALL_SIZE));
  let [up, down] = [0, 0];
  for (const file of files) up += await file.upload(gateway);
  for (const file of files) down += (await file.download(gateway)).last;
  return { caps: files.map((file) => file.cap), upload: IN_A_ROW / up, download: IN_A_ROW / down };
}
