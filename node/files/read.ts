// Reading a file of any kind. Every byte has been checked before it is yielded.

import { concat } from "../../base/bytes.ts";
import { type Cap, isMutable } from "../../core/caps.ts";
import { checkMutableSize } from "../../core/mutable/encoder.ts";
import type { Version } from "../../core/mutable/layout.ts";
import type { Span } from "../storage/storage.ts";
import type { Context } from "./context.ts";
import { readImmutable } from "./immutable/download.ts";
import { readMutable, surveyMutable } from "./mutable/file.ts";
import { retrieve } from "./mutable/retrieve.ts";

/** An MDMF file up to this size is fetched whole, so that a writer cannot break the read part-way. */
const SNAPSHOT_SIZE = 2 ** 20;

/** One version of a file. */
export interface FileVersion {
  readonly size: number;
  /** Of a mutable file. */
  readonly version?: Version;
  /** `span` must lie within the file. Each chunk has its buffer to itself. */
  read(span: Span, signal?: AbortSignal): AsyncGenerator<Uint8Array>;
}

/** Asks the servers only for a mutable file. */
export async function sizeOf(context: Context, cap: Cap, signal?: AbortSignal): Promise<number> {
  if (!isMutable(cap)) return cap.format === "LIT" ? cap.data.length : cap.size;
  return (await surveyMutable(context, cap, signal)).requireBest().version.shape.size;
}

export async function openFile(
  context: Context,
  cap: Cap,
  signal?: AbortSignal,
): Promise<FileVersion> {
  if (cap.format === "LIT") return inMemory(cap.data);
  if (cap.format === "CHK") {
    return { size: cap.size, read: (span, signal) => readImmutable(context, cap, span, signal) };
  }
  const survey = await surveyMutable(context, cap, signal);
  const { best } = survey;
  if (!best || best.version.format === "SDMF" || best.version.shape.size <= SNAPSHOT_SIZE) {
    const { content, holding: { version } } = await readMutable(context, cap, signal, { survey });
    return { ...inMemory(content), version };
  }
  const { version, version: { shape: { size } } } = best;
  return { size, version, read: (span, signal) => retrieve(context, survey, best, span, signal) };
}

/** For directories, and so within their limit on size. */
export async function readWhole(
  context: Context,
  cap: Cap,
  signal?: AbortSignal,
): Promise<Uint8Array> {
  if (isMutable(cap)) return (await readMutable(context, cap, signal)).content;
  const { size, read } = await openFile(context, cap, signal);
  checkMutableSize(size);
  return concat(await Array.fromAsync(read({ offset: 0, size }, signal)));
}

function inMemory(content: Uint8Array): FileVersion {
  return {
    size: content.length,
    async *read({ offset, size }) {
      for (let at = offset; at < offset + size; at += SNAPSHOT_SIZE) {
        yield content.slice(at, Math.min(at + SNAPSHOT_SIZE, offset + size));
      }
    },
  };
}
