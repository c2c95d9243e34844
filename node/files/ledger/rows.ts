// The rows of the ledger's tables, as they are stored.

/** Of a mutable file that this gateway has changed. */
export interface VersionRow {
  /** No version with a lower sequence number is believed. */
  readonly acknowledged: number;
  /** The root hash of that version, in base32. Without it, any version of the number will do. */
  readonly root?: string;
  /** The highest sequence number that it has begun to write. */
  readonly tried: number;
}

/** Of a file whose last write wants finishing. */
export interface DebtRow {
  /** Its verify cap. */
  readonly cap: string;
  /** False if the spread is good, and only old shares on absent servers are to be replaced. */
  readonly isThin: boolean;
  readonly margin: number;
  /** When the file was last seen, in seconds since 1970. */
  readonly at: number;
  /** For a mutable file, in hex: what its write enablers are made from. It reads and signs nothing. */
  readonly enablerSeed?: string;
  /** For a mutable file, in hex: the SHA-256 of its encrypted private key. */
  readonly keyHash?: string;
}

/** What is wrong with each share, by `SERVER_ID/NUMBER`. Empty for one that could not be read. */
export type DamageRow = Record<string, string>;

/** Of a file with more shares than it needs, whose other shares have been verified. */
export interface SurplusRow {
  /** The IDs of the servers whose leases are left to run out. */
  readonly released: readonly string[];
  /** A hash of the version and the places of the shares that were verified. */
  readonly proof: string;
  /** When that was, in seconds since 1970. */
  readonly at: number;
}

export const ROW_CHECKS = {
  versions(row: unknown): boolean {
    const { acknowledged, root = "", tried } = row as VersionRow;
    return [acknowledged, tried].every(Number.isSafeInteger) && typeof root === "string";
  },
  debts(row: unknown): boolean {
    const { cap, isThin, margin, at, enablerSeed, keyHash } = row as DebtRow;
    const isHash = (text: unknown): boolean =>
      text === undefined || (typeof text === "string" && /^[\da-f]{64}$/.test(text));
    return typeof cap === "string" && typeof isThin === "boolean" &&
      [margin, at].every(Number.isSafeInteger) &&
      [enablerSeed, keyHash].every(isHash);
  },
  damage(row: unknown): boolean {
    return typeof row === "object" && Object.values(row!).every((why) => typeof why === "string");
  },
  surplus(row: unknown): boolean {
    const { released, proof, at } = row as SurplusRow;
    return Array.isArray(released) && Number.isSafeInteger(at) &&
      [proof, ...released].every((text) => typeof text === "string");
  },
} as const;
