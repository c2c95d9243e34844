// A store's unfinished uploads: at most one for each share, and each with its room set aside.

import type { Grant } from "./leases.ts";
import { MAX_OPEN_UPLOADS } from "../limits.ts";
import type { Replacements } from "./damage/replacements.ts";
import { containerSize, Upload, type UploadPlan } from "./upload.ts";

type Shared = Pick<UploadPlan, "tree" | "buckets" | "clock" | "space" | "observer">;

export class OpenUploads {
  readonly #shared: Shared;
  /** By bucket, then by share number. */
  readonly #uploads = new Map<string, Map<number, Upload>>();
  #count = 0;

  constructor(shared: Shared) {
    this.#shared = shared;
  }

  hasAnyIn(bucket: string): boolean {
    return this.#uploads.has(bucket);
  }

  /**
   * Leaves out a share that is on its way already, or that there is no room for. If it fails, it
   * has started none. The caller has the bucket's turn. `wanted` says, by share number, who decides
   * if a share has the place.
   */
  async start(
    bucket: string,
    wanted: ReadonlyMap<number, Replacements | undefined>,
    size: number,
    grant: Grant,
  ): Promise<Map<number, Upload>> {
    const started = new Map<number, Upload>();
    try {
      for (const [shareNumber, replacements] of wanted) {
        const upload = await this.#startOne(bucket, shareNumber, size, grant, replacements);
        if (upload) started.set(shareNumber, upload);
      }
    } catch (error) {
      await Promise.all([...started.values()].map((upload) => upload.abort()));
      throw error;
    }
    return started;
  }

  async abortAll(): Promise<void> {
    const uploads = [...this.#uploads.values()].flatMap((bucket) => [...bucket.values()]);
    await Promise.all(uploads.map((upload) => upload.abort()));
  }

  async #startOne(
    bucket: string,
    shareNumber: number,
    size: number,
    grant: Grant,
    replacements?: Replacements,
  ): Promise<Upload | undefined> {
    const { space } = this.#shared;
    if (this.#uploads.get(bucket)?.has(shareNumber)) return undefined;
    if (!await space.claim(containerSize(size))) return undefined;
    // Counted after the wait, during which other buckets may have started theirs.
    if (this.#count >= MAX_OPEN_UPLOADS) {
      space.release(containerSize(size));
      space.finish(containerSize(size));
      return undefined;
    }
    const neighbours = this.#uploads.get(bucket) ?? new Map<number, Upload>();
    const onEnd = (): void => {
      this.#count--;
      neighbours.delete(shareNumber);
      if (neighbours.size === 0) this.#uploads.delete(bucket);
    };
    const plan = { bucket, shareNumber, size, grant, replacements, onEnd };
    const upload = new Upload({ ...this.#shared, ...plan });
    this.#count++;
    this.#uploads.set(bucket, neighbours.set(shareNumber, upload));
    return upload;
  }
}
