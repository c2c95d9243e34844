// One directory of a snapshot: gathers its links, and stores it unless an equal one is on the grid.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { utf8 } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { Status } from "../../../base/system/local/files.ts";
import { toBase32 } from "../../../core/base32.ts";
import { formatCap, parseCap } from "../../../core/caps.ts";
import { type Metadata, pythonJson } from "../../../core/directory/metadata.ts";
import { backupDirectoryHasher } from "../../../core/hashes.ts";
import { metadataOf, type Saved, secondsOf } from "../format.ts";
import type { Run } from "./content.ts";
import { blameGrid } from "./tally.ts";
import { TextList } from "./text_list.ts";

/** Above this, it is packed here and sent as a stream: a gateway holds, and limits, a body of JSON. */
const MAX_JSON_BYTES = 4 << 20;
/** About 400,000 files. The listing of a larger one could not be fetched again. */
export const MAX_DIRECTORY_BYTES: number = 96 << 20;
const PIECE_LENGTH = 128 << 10;

export interface Child {
  /** In a dry run, what would be sent has none. */
  readonly cap?: string;
  readonly saved: Saved;
  readonly status?: Status;
}

interface Link {
  readonly name: string;
  readonly textNumber: number;
}

export class NewDirectory {
  readonly #links: Link[] = [];
  /**
   * Two lines of JSON for each link: its cap and metadata, and then what Python records besides. That
   * changes by itself, and so makes no new directory.
   */
  readonly #texts = new TextList();
  #bytes = 0;
  #hasAllCaps = true;

  add(linkName: string, localName: string, { cap, saved, status }: Child): void {
    const metadata = metadataOf(saved, localName === linkName ? undefined : localName);
    const text = JSON.stringify([cap, metadata]);
    this.#hasAllCaps &&= cap !== undefined;
    this.#bytes += linkName.length + text.length;
    const rest = status ? [secondsOf(status.ctime), Number(status.inode), status.fileSystem] : [];
    const textNumber = this.#texts.add(`${text}\n${JSON.stringify(rest)}`);
    this.#links.push({ name: linkName, textNumber });
  }

  *links(): Generator<[name: string, { readCap: string; metadata: Metadata }]> {
    for (const { name, textNumber } of this.#links) {
      const lines = this.#texts.get(textNumber).split("\n").map((line) => JSON.parse(line));
      const [[readCap, metadata], [ctime, st_ino, st_dev]] = lines;
      yield [name, { readCap, metadata: { ctime, ...metadata, st_ino, st_dev } }];
    }
  }

  /** `path` is for messages. */
  async save(run: Run, path: string): Promise<string | undefined> {
    const { request, cache, trust, tally, transfers, signal } = run;
    if (this.#bytes > MAX_DIRECTORY_BYTES) {
      throw new TahoeError(
        "too-large",
        `its ${this.#links.length} entries are too many for one directory`,
        {
          hint: "spread them over several, or exclude it",
        },
      );
    }
    this.#links.sort((a, b) => compareCodePoints(a.name, b.name));
    const key = this.#key();
    const remembered = this.#hasAllCaps ? cache.directory(key) : undefined;
    const known = remembered && trust.hasPresentEncoding(remembered) ? remembered : undefined;
    if (known && await trust.isOnGrid(known, "directory", path)) {
      tally.reused("directory", path);
      return known;
    }
    tally.tell({ type: "sending", kind: "directory", path });
    const cap = request.isDryRun ? undefined : await transfers.run(this.#bytes, async () => {
      signal.throwIfAborted();
      const [lease, cap] = [trust.newLease(), await this.#store(run).catch(blameGrid)];
      cache.rememberDirectory(key, this.#pythonKey(), cap, lease);
      return cap;
    });
    tally.sent("directory", path, { cap, isAgain: known !== undefined });
    return cap;
  }

  async #store({ request: { tree }, signal }: Run): Promise<string> {
    if (this.#bytes <= MAX_JSON_BYTES) {
      return await tree.makeDirectory(undefined, { format: "CHK", children: this.links(), signal });
    }
    const { cap } = await tree.write(undefined, this.#packed(), { signal });
    return formatCap({ ...parseCap(cap), isDirectory: true });
  }

  /** The bytes that a `Listing` would give, without the many small buffers that it takes for each link. */
  *#packed(): Generator<Uint8Array> {
    let piece = "";
    for (const [name, { readCap, metadata }] of this.links()) {
      piece += framed([name, readCap, "", pythonJson(metadata)].map(framed).join(""));
      if (piece.length < PIECE_LENGTH) continue;
      yield utf8(piece);
      piece = "";
    }
    if (piece) yield utf8(piece);
  }

  #key(): string {
    const hash = createHash("sha256");
    for (const { name, textNumber } of this.#links) {
      hash.update(`${name}/${this.#texts.get(textNumber).split("\n", 1)[0]}\0`);
    }
    return hash.digest("hex");
  }

  #pythonKey(): string {
    const hasher = backupDirectoryHasher();
    for (const { name, textNumber } of this.#links) {
      const text = this.#texts.get(textNumber);
      const cap = text.slice(2, text.indexOf('"', 2));
      hasher.update(utf8(framed(name) + framed(cap)));
    }
    return toBase32(hasher.digest());
  }
}

/** A netstring, as text. */
function framed(text: string): string {
  return `${Buffer.byteLength(text)}:${text},`;
}

/** The order of their UTF-8, in which a surrogate pair comes after all else. */
function compareCodePoints(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}
