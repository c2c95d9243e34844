// The data of a large mutable write waits in a file under `incoming/` until all of it has come.

import { MUTABLE_DATA_OFFSET } from "../../../core/containers/mutable.ts";
import { TahoeError } from "../../../base/errors.ts";
import { checkAtMost, COPY_CHUNK_SIZE, MAX_SHARE_SIZE } from "../limits.ts";
import type { ShareChange, StreamedData } from "../storage.ts";
import { diskFailure } from "./disk.ts";
import type { Space } from "./space.ts";
import type { ShareTree, TempFile } from "./tree.ts";

export function noRoom(bytes: number): TahoeError {
  return new TahoeError("no-space", `the server has no room for ${bytes} more bytes`, {
    hint: "free some space on the server, or change its reserved_space or sizelimit",
  });
}

export class Staging implements AsyncDisposable {
  /** Of the data so far, which starts where a container's would. */
  size = 0;
  readonly temp: TempFile;
  readonly #tree: ShareTree;
  readonly #space: Space;
  readonly #heldSize: number;
  #claimed = 0;

  /** `heldSize` is that of the shares that the write may replace. Their brief copy needs no claim. */
  constructor(tree: ShareTree, space: Space, temp: TempFile, heldSize: number) {
    this.#tree = tree;
    this.#space = space;
    this.temp = temp;
    this.#heldSize = heldSize;
  }

  /** `pieces` has `length` bytes. None is asked for unless there is room for all. */
  async add(length: number, pieces: AsyncIterable<Uint8Array>): Promise<StreamedData> {
    checkAtMost("the size of a mutable write", this.size + length, MAX_SHARE_SIZE);
    const claim = Math.max(0, this.size + length - this.#heldSize - this.#claimed);
    const data = new StagedData(this, MUTABLE_DATA_OFFSET + this.size, length, claim);
    let promised = 0;
    try {
      if (claim > 0 && !(await this.#space.isKnown() && await this.#space.claim(claim))) {
        throw noRoom(claim);
      }
      this.#claimed += promised = claim;
      for await (const piece of pieces) {
        await this.temp.file.write(MUTABLE_DATA_OFFSET + this.size, [piece]);
        this.size += piece.length;
        const written = Math.min(promised, piece.length);
        this.#space.release(written);
        promised -= written;
      }
      return data;
    } catch (error) {
      throw diskFailure("keep the data of a mutable write", error);
    } finally {
      this.#space.release(promised);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#tree.discard(this.temp);
    this.#space.finish(this.#claimed);
  }
}

class StagedData implements StreamedData {
  constructor(
    readonly staging: Staging,
    readonly position: number,
    readonly length: number,
    readonly claimed: number,
  ) {}

  async *pieces(): AsyncGenerator<Uint8Array> {
    const buffer = new Uint8Array(Math.min(this.length, COPY_CHUNK_SIZE));
    for (let done = 0; done < this.length; done += buffer.length) {
      const room = buffer.subarray(0, this.length - done);
      const piece = await this.staging.temp.file.read(this.position + done, room);
      if (piece.length < room.length) throw new TahoeError("io", "a temporary file was cut short");
      yield piece;
    }
  }
}

/** The room that was set aside for a change while it arrived. */
export function claimedFor({ writes }: ShareChange): number {
  return writes.reduce((sum, { data }) => sum + (data instanceof StagedData ? data.claimed : 0), 0);
}

/** The file that has the change's data in its place and nothing else, and so can become the share. */
export function stagedShareOf({ writes, newLength = Infinity }: ShareChange): TempFile | undefined {
  if (writes.length !== 1) return undefined;
  const [{ offset, data }] = writes;
  const isInPlace = data instanceof StagedData && offset === 0 && data.length > 0 &&
    data.length === data.staging.size && data.length <= newLength;
  return isInPlace ? data.staging.temp : undefined;
}
