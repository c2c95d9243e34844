// A mutable write whose data is too large to hold. On the wire it is one CBOR message like any other.

import { concat, equalBytes, utf8 } from "../../../base/bytes.ts";
import { borrowBuffer } from "../../net/buffers.ts";
import type { StreamedBody } from "../../net/http/connection.ts";
import type { Body } from "../../net/http/reader.ts";
import { MAX_CBOR_ITEMS, MAX_UNSTAGED_SIZE } from "../../net/limits.ts";
import { checkAtMost } from "../limits.ts";
import { piecesOf, type StreamedData, type WriteData } from "../storage.ts";
import { badCbor, cborCount, encodeCbor } from "./cbor.ts";

const [UINT, BYTES, TEXT, ARRAY, MAP] = [0, 2, 3, 4, 5];
const INDEFINITE = 31;
const DATA_KEY = utf8("data");

/** Encodes a message in which `StreamedData` stands for byte strings. */
export function streamCbor(message: unknown): StreamedBody {
  const parts: WriteData[] = [];
  let small: Uint8Array[] = [];
  const add = (value: unknown): void => {
    if (typeof value !== "object" || value === null || value instanceof Uint8Array) {
      small.push(encodeCbor(value));
    } else if ("pieces" in value) {
      const data = value as StreamedData;
      parts.push(concat([...small, headOf(BYTES, data.length)]), data);
      small = [];
    } else if (Array.isArray(value)) {
      small.push(headOf(ARRAY, value.length));
      value.forEach(add);
    } else {
      const entries = value instanceof Map ? [...value] : Object.entries(value);
      small.push(headOf(MAP, entries.length));
      entries.forEach((entry) => entry.forEach(add));
    }
  };
  add(message);
  parts.push(concat(small));
  async function* pieces(): AsyncGenerator<Uint8Array> {
    for (const part of parts) yield* piecesOf(part);
  }
  return { length: parts.reduce((sum, { length }) => sum + length, 0), pieces: pieces() };
}

/**
 * Reads a message, and hands each byte string that follows the key "data" to `stage`. `rest` is the
 * message with a number in the place of each: its key in `staged`. `onBytes` hears of what is held.
 */
export async function stageCbor(
  body: Pick<Body, "read" | "hasMore">,
  stage: (length: number, pieces: AsyncIterable<Uint8Array>) => Promise<StreamedData>,
  onBytes: (count: number) => void,
): Promise<{ rest: Uint8Array; staged: Map<number, StreamedData> }> {
  const staged = new Map<number, StreamedData>();
  let [rest, size] = [new Uint8Array(1024), 0];
  using buffer = borrowBuffer();

  const fill = async (room: Uint8Array): Promise<Uint8Array> => {
    if ((await body.read(room)).length < room.length) throw badCbor("it is cut short");
    return room;
  };
  const extend = (count: number): Uint8Array => {
    checkAtMost("the size of a mutable write without its data", size + count, MAX_UNSTAGED_SIZE);
    onBytes(count);
    if (size + count > rest.length) rest = new Uint8Array(rest.buffer.transfer(2 * (size + count)));
    return rest.subarray(size, size += count);
  };
  async function* piecesOfBody(length: number): AsyncGenerator<Uint8Array> {
    for (let left = length; left > 0; left -= buffer.bytes.length) {
      yield await fill(buffer.bytes.subarray(0, Math.min(left, buffer.bytes.length)));
    }
  }

  // Only strings have anything between one head and the next, so nesting is left to the decoder.
  for (let items = 1, isData = false; await body.hasMore(); items++) {
    if (items > 2 * MAX_CBOR_ITEMS) throw badCbor(`it has more than ${MAX_CBOR_ITEMS} items`);
    const start = size;
    const [first] = await fill(extend(1));
    const [major, minor] = [first >> 5, first & 31];
    if (minor > 27 && (minor !== INDEFINITE || major === BYTES || major === TEXT)) {
      throw badCbor("it is badly encoded");
    }
    const digits = minor < 24 || minor > 27 ? [minor] : [...await fill(extend(2 ** (minor - 24)))];
    const length = digits.reduce((sum, digit) => sum * 256 + digit);
    if (isData && major === BYTES) {
      const head = headOf(UINT, staged.size);
      staged.set(staged.size, await stage(length, piecesOfBody(length)));
      size = start;
      extend(head.length).set(head);
      isData = false;
    } else {
      const content = major === BYTES || major === TEXT ? await fill(extend(length)) : undefined;
      isData = major === TEXT && equalBytes(content!, DATA_KEY);
    }
  }
  return { rest: rest.subarray(0, size), staged };
}

function headOf(major: number, count: number): Uint8Array {
  const head = Uint8Array.from(encodeCbor(cborCount(count)));
  head[0] |= major << 5;
  return head;
}
