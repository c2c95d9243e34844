// Reads Banana from pieces of any size, in linear time, checking each limit before it buffers.

import { NO_BYTES, textOf, utf8, viewOf } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { quotable } from "../net/quotable.ts";
import { TOKEN } from "./banana.ts";
import { breach } from "./errors.ts";
import * as limits from "./limits.ts";
import { type Bounds, Float, integerTerm, Sequence, type Term } from "./term.ts";

const FLOAT_SIZE = 8;
/** Those that Python sends once, and then by number. */
const REPEATABLE = ["list", "tuple", "dict", "set"];
const ENVELOPE: Bounds = { maxTokenSize: 0, maxSize: 0 };

export interface Message {
  /** Its top sequence. Unless `isWhole`, some strings are empty or some items missing. */
  readonly root: Sequence;
  readonly isWhole: boolean;
  /** Each `my-reference` in it, once. The sender has counted them whatever becomes of the message. */
  readonly references: readonly Sequence[];
  readonly size: number;
}

export interface Listener {
  /**
   * Asked as each of a message's own fields arrives, until it says what the rest may take. The
   * strings of a message that nobody wants are skipped.
   */
  boundsOf(start: Sequence): Bounds | "unwanted" | undefined;
  message(message: Message): void;
  ping(number: number): void;
}

/** What a term counts for with its back-references written out. */
interface Extent {
  size: number;
  tokens: number;
  height: number;
}

interface Frame {
  readonly number: number;
  /** The message's totals when it opened, and the height of its items so far. */
  readonly start: Extent;
  /** Undefined until its type has arrived. */
  sequence?: Sequence;
}

export class BananaParser {
  readonly #words: readonly Uint8Array[];
  readonly #listener: Listener;
  #header = 0;
  #digits = 0;
  /** `bytes` is undefined for a string that is skipped. */
  #body?: { type: number; bytes?: Uint8Array; missing: number };

  readonly #frames: Frame[] = [];
  readonly #repeatable = new Map<number, Extent & { term: Term }>();
  #references: Sequence[] = [];
  #bounds?: Bounds | "unwanted";
  #isWhole = true;
  #size = 0;
  #tokens = 0;

  constructor(vocabulary: readonly string[], listener: Listener) {
    this.#words = vocabulary.map(utf8);
    this.#listener = listener;
  }

  /** How much of the unfinished message has arrived. */
  get heldSize(): number {
    return this.#size - (this.#body?.bytes ? this.#body.missing : 0);
  }

  /** Where the rest of the current string belongs. Bytes read into it and then fed are not copied. */
  get room(): Uint8Array {
    const { bytes, missing = 0 } = this.#body ?? {};
    return bytes?.subarray(bytes.length - missing) ?? NO_BYTES;
  }

  /** After it throws, the parser is spent. */
  feed(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length;) {
      const body = this.#body;
      if (body) {
        const piece = bytes.subarray(at, at + body.missing);
        if (piece.buffer !== body.bytes?.buffer) {
          body.bytes?.set(piece, body.bytes.length - body.missing);
        }
        at += piece.length;
        body.missing -= piece.length;
      } else if (bytes[at] < 0x80) {
        if (this.#digits === limits.MAX_HEADER_DIGITS) throw breach("a number that is too long");
        this.#header += bytes[at++] * 128 ** this.#digits++;
      } else {
        const header = this.#header;
        this.#header = this.#digits = 0;
        if (!Number.isSafeInteger(header)) throw breach("a number that is too long");
        this.#token(bytes[at++], header);
      }
      if (this.#body?.missing === 0) this.#endBody(this.#body.type, this.#body.bytes ?? NO_BYTES);
    }
  }

  #token(type: number, header: number): void {
    switch (type) {
      case TOKEN.ping:
        return this.#listener.ping(header);
      case TOKEN.pong:
        return;
      case TOKEN.error:
        if (header > limits.MAX_SMALL_TOKEN_SIZE) throw breach("an error that is too long");
        return this.#startBody(type, header);
      case TOKEN.open:
        return this.#open(header);
      case TOKEN.close:
        return this.#close(header);
    }
    if (this.#frames.length === 0) throw breach("a value outside any message");
    this.#count(limits.TOKEN_COST, 1);
    switch (type) {
      case TOKEN.abort:
        this.#isWhole = false;
        return;
      case TOKEN.int:
        return this.#add(header);
      case TOKEN.negative:
        return this.#add(0 - header);
      case TOKEN.word:
        if (header >= this.#words.length) throw breach("a word that is not in the vocabulary");
        return this.#add(this.#words[header].slice());
      case TOKEN.float:
        this.#count(FLOAT_SIZE, 0);
        return this.#startBody(type, FLOAT_SIZE);
      case TOKEN.longInt:
      case TOKEN.longNegative:
        if (header > limits.MAX_INTEGER_SIZE) throw breach("an integer that is too long");
        this.#count(header, 0);
        return this.#startBody(type, header);
      case TOKEN.string:
        return this.#startString(header);
      default:
        throw breach("a token of an unknown type");
    }
  }

  #startString(size: number): void {
    const bounds = this.#bounds ?? ENVELOPE;
    const max = bounds === "unwanted" ? limits.MAX_MESSAGE_SIZE : bounds.maxTokenSize;
    if (size > Math.max(max, limits.MAX_SMALL_TOKEN_SIZE)) {
      throw breach("a string that is longer than its method allows");
    }
    if (bounds === "unwanted" && this.#frames.at(-1)?.sequence) {
      this.#body = { type: TOKEN.string, missing: size };
      return;
    }
    this.#count(size, 0);
    this.#startBody(TOKEN.string, size);
  }

  #startBody(type: number, size: number): void {
    this.#body = { type, bytes: new Uint8Array(size), missing: size };
  }

  #endBody(type: number, bytes: Uint8Array): void {
    this.#body = undefined;
    if (type === TOKEN.string) return this.#add(bytes);
    if (type === TOKEN.float) return this.#add(new Float(viewOf(bytes).getFloat64(0)));
    if (type === TOKEN.error) {
      throw new TahoeError("unreachable", `the peer gave up: ${quotable(bytes)}`);
    }
    const magnitude = BigInt(`0x0${bytes.toHex()}`);
    this.#add(integerTerm(type === TOKEN.longInt ? magnitude : -magnitude));
  }

  #count(size: number, tokens: number): void {
    const bounds = this.#bounds ?? ENVELOPE;
    const declared = bounds === "unwanted" ? limits.MAX_ANY_SIZE : bounds.maxSize;
    const max = Math.min(declared + limits.MAX_ENVELOPE_SIZE, limits.MAX_MESSAGE_SIZE);
    if ((this.#size += size) > max) throw breach("a message that is larger than its method allows");
    if ((this.#tokens += tokens) > limits.MAX_TOKENS) throw breach("a message of too many values");
  }

  #open(number: number): void {
    if (this.#frames.length > 0 && !this.#frames.at(-1)?.sequence) {
      throw breach("a sequence without a type");
    }
    if (this.#frames.length === limits.MAX_DEPTH) throw breach("values nested too deeply");
    this.#frames.push({ number, start: { size: this.#size, tokens: this.#tokens, height: 0 } });
  }

  #add(term: Term, height = 0): void {
    const frame = this.#frames.at(-1)!;
    if (!frame.sequence) {
      if (!(term instanceof Uint8Array)) throw breach("a sequence without a type");
      frame.sequence = new Sequence(textOf(term));
      // `TOKEN_COST` covers the names of Foolscap's types, and bounds leave them out.
      if (this.#size - frame.start.size > 2 * limits.TOKEN_COST) throw breach("an unknown type");
      this.#size = frame.start.size + limits.TOKEN_COST;
      return;
    }
    frame.sequence.items.push(term);
    frame.start.height = Math.max(frame.start.height, height);
    if (this.#frames.length > 1 || this.#bounds) return;
    this.#bounds = this.#listener.boundsOf(frame.sequence);
    if (this.#bounds === "unwanted") this.#isWhole = false;
  }

  #close(number: number): void {
    const frame = this.#frames.pop();
    if (!frame?.sequence || frame.number !== number) throw breach("a sequence that ends wrongly");
    const { sequence, start } = frame;
    if (this.#frames.length === 0) return this.#finish(sequence);
    if (sequence.type === "reference") return this.#repeat(sequence.items);
    if (sequence.type === "my-reference") this.#references.push(sequence);
    const height = start.height + 1;
    if (REPEATABLE.includes(sequence.type)) {
      const [size, tokens] = [this.#size - start.size, this.#tokens - start.tokens];
      this.#repeatable.set(number, { term: sequence, size, tokens, height });
    }
    this.#add(sequence, height);
  }

  /** Only a sequence that has ended can be repeated, so there are no cycles. */
  #repeat(items: readonly Term[]): void {
    const target = items.length === 1 && this.#repeatable.get(items[0] as number);
    if (!target) throw breach("a cycle, or a back-reference to nothing");
    if (this.#frames.length + target.height > limits.MAX_DEPTH) {
      throw breach("values nested too deeply");
    }
    // The back-reference has been counted as two tokens, and now counts as its target instead.
    this.#count(target.size - 2 * limits.TOKEN_COST, target.tokens - 2);
    this.#add(target.term, target.height);
  }

  #finish(root: Sequence): void {
    const [isWhole, references, size] = [this.#isWhole, this.#references, this.#size];
    this.#repeatable.clear();
    this.#references = [];
    this.#bounds = undefined;
    this.#isWhole = true;
    this.#size = this.#tokens = 0;
    this.#listener.message({ root, isWhole, references, size });
  }
}
