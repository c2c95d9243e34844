// How far the replacement of a node's swissnums has got. A node that was never rotated has no record.

export const ROTATION_FILE = "private/rotation.json";

/**
 * Started: the new swissnum is accepted too. Switched: it is the one that others are given.
 * Finished: the old one is refused. Hosts that are one stage apart always work together.
 */
const STAGES = ["started", "switched", "finished"] as const;
export type Stage = (typeof STAGES)[number];

/** It holds no secret. */
export interface Rotation {
  /** From 1. */
  readonly number: number;
  readonly stage: Stage;
}

export interface RotationRecord extends Rotation {
  /** By service. Empty once it is finished. */
  readonly overlap: ReadonlyMap<string, { readonly old: string; readonly new: string }>;
}

export function isBehind(one: Rotation | undefined, other: Rotation | undefined): boolean {
  if (!one || !other) return other !== undefined;
  return (one.number - other.number || STAGES.indexOf(one.stage) - STAGES.indexOf(other.stage)) < 0;
}

/** Such as `2 switched`. */
export function formatRotation({ number, stage }: Rotation): string {
  return `${number} ${stage}`;
}

export function parseRotation(text: unknown): Rotation | undefined {
  const [, number, word] = typeof text === "string" && /^([1-9]\d{0,8}) (\w+)$/.exec(text) || [];
  const stage = STAGES.find((stage) => stage === word);
  return stage && { number: Number(number), stage };
}

export function formatRotationRecord(record: RotationRecord): string {
  const overlap = Object.fromEntries(record.overlap);
  return JSON.stringify({ rotation: formatRotation(record), overlap }, null, 2);
}

export function parseRotationRecord(text: string): RotationRecord {
  const isSwissnum = (value: unknown) => typeof value === "string" && /^[!-~]+$/.test(value);
  try {
    const fields = JSON.parse(text);
    const rotation = parseRotation(fields.rotation);
    const overlap: RotationRecord["overlap"] = new Map(Object.entries(fields.overlap));
    const isWhole = overlap.values().every((pair) => isSwissnum(pair.old) && isSwissnum(pair.new));
    if (rotation && isWhole && (rotation.stage === "finished") === (overlap.size === 0)) {
      return { ...rotation, overlap };
    }
  } catch {
    // The parser's message may quote a swissnum.
  }
  throw new Error("it is not the record of a rotation");
}
