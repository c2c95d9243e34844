// How a file is cut into segments, and each segment into blocks.

/** Larger files get a CHK cap. */
export const MAX_LITERAL_SIZE = 55;
/** A reader holds whole segments, and whoever made the cap chose their size. The default is 1 MiB. */
export const MAX_SEGMENT_SIZE: number = 128 * 2 ** 20;

export interface Encoding {
  readonly needed: number;
  readonly total: number;
  readonly maxSegmentSize: number;
}

export interface Shape {
  readonly size: number;
  readonly needed: number;
  readonly total: number;
  /** A multiple of `needed`. */
  readonly segmentSize: number;
}

export function shapeOf(size: number, { needed, total, maxSegmentSize }: Encoding): Shape {
  const segmentSize = Math.ceil(Math.min(size, maxSegmentSize) / needed) * needed;
  return { size, needed, total, segmentSize };
}

export function segmentCountOf({ size, segmentSize }: Shape): number {
  return size === 0 ? 0 : Math.ceil(size / segmentSize);
}

/** The bytes of the file in a segment. The last is padded with zeros to fill its blocks. */
export function segmentLengthOf({ size, segmentSize }: Shape, segment: number): number {
  return Math.min(segmentSize, size - segment * segmentSize);
}

export function blockLengthOf(shape: Shape, segment: number): number {
  return Math.ceil(segmentLengthOf(shape, segment) / shape.needed);
}
