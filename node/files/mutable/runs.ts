// Runs of segments. An MDMF segment is too small to be worth a request, so they go in batches.

import { segmentCountOf, type Shape } from "../../../core/chk/shape.ts";

const BATCH_SIZE = 2 ** 20;
const MAX_BATCH_LENGTH = 64;

/** Segments from `first` up to, and without, `end`. */
export interface Run {
  readonly first: number;
  readonly end: number;
}

export const NO_RUN: Run = { first: 0, end: 0 };

export function allOf(shape: Shape): Run {
  return { first: 0, end: segmentCountOf(shape) };
}

/** The segments that hold a span of the file. */
export function runOver({ segmentSize }: Shape, offset: number, size: number): Run {
  if (size === 0) return NO_RUN;
  return { first: Math.floor(offset / segmentSize), end: Math.ceil((offset + size) / segmentSize) };
}

export function isIn({ first, end }: Run, segment: number): boolean {
  return segment >= first && segment < end;
}

/** In segments. */
export function batchLengthOf({ segmentSize }: Shape): number {
  return Math.min(MAX_BATCH_LENGTH, Math.ceil(BATCH_SIZE / segmentSize));
}
