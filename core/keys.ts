import type { Branded } from "../base/bytes.ts";

/** 16 bytes that name a file's shares on every server, and tell nothing of its content. */
export type StorageIndex = Branded<"StorageIndex">;
/** The AES-128 key that reads a file. */
export type ReadKey = Branded<"ReadKey">;
/** The key that changes a mutable file. Its read key is derived from it. */
export type WriteKey = Branded<"WriteKey">;

export const KEY_SIZE = 16;
export const HASH_SIZE = 32;
