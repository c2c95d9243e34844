// Checked leaves from a hash tree that lies in a share, read a piece at a time.

import { equalBytes } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import {
  buildTree,
  hashAt,
  nodeOfLeaf,
  paddedLeafCount,
  rootFrom,
  siblingsOf,
  treeSize,
} from "../../core/hash_tree.ts";
import { HASH_SIZE } from "../../core/keys.ts";

/** Leaves in one read: 4 KiB, which covers 128 MiB of a file with the default segments. */
const GROUP_SIZE = 128;
const MAX_GROUPS_KEPT = 3;

export class StoredTree {
  readonly #name: string;
  readonly #leafCount: number;
  readonly #root: Uint8Array;
  readonly #read: (offset: number, size: number) => Promise<Uint8Array>;
  readonly #groups = new Map<number, Promise<Uint8Array>>();

  /** `root` is trusted. `read` takes offsets within the tree, and gives all that is asked or fails. */
  constructor(
    name: string,
    leafCount: number,
    root: Uint8Array,
    read: (offset: number, size: number) => Promise<Uint8Array>,
  ) {
    this.#name = name;
    this.#leafCount = leafCount;
    this.#root = root;
    this.#read = read;
  }

  async leaf(index: number): Promise<Uint8Array> {
    const number = Math.floor(index / GROUP_SIZE);
    let group = this.#groups.get(number);
    if (!group) {
      this.#groups.set(number, group = this.#fetch(number));
      group.catch(() => this.#groups.delete(number));
      if (this.#groups.size > MAX_GROUPS_KEPT) this.#groups.delete([...this.#groups.keys()][0]);
    }
    return hashAt(await group, index % GROUP_SIZE);
  }

  /** Checks every node, as other readers use those between leaves and root too. Returns the leaves. */
  async whole(): Promise<Uint8Array> {
    const stored = await this.#read(0, treeSize(this.#leafCount));
    const leaves = stored.subarray(nodeOfLeaf(this.#leafCount, 0) * HASH_SIZE);
    if (!equalBytes(hashAt(stored, 0), this.#root) || !equalBytes(buildTree(leaves), stored)) {
      throw this.#failure();
    }
    return leaves;
  }

  /** Like `whole`, holding only `size` leaves at a time. Each node above them is some group's sibling. */
  async check(size: number): Promise<void> {
    const count = paddedLeafCount(this.#leafCount) / size;
    if (count <= 1) return void await this.whole();
    for (let group = 0; group < count; group++) {
      const subtree = await this.subtree(size, group);
      for (let width = 1; width < size; width *= 2) {
        const at = nodeOfLeaf(count * width, group * width) * HASH_SIZE;
        const level = subtree.subarray((width - 1) * HASH_SIZE, (2 * width - 1) * HASH_SIZE);
        if (!equalBytes(await this.#read(at, level.length), level)) throw this.#failure();
      }
    }
  }

  /** The tree over one group of `size` leaves, which is a power of two. */
  async subtree(size: number, group: number): Promise<Uint8Array> {
    const padded = paddedLeafCount(this.#leafCount);
    if (padded === 1) return this.#root;
    const top = nodeOfLeaf(padded / size, group);
    const siblings = siblingsOf(top);
    const [leaves, ...path] = await Promise.all([
      this.#read(nodeOfLeaf(padded, group * size) * HASH_SIZE, size * HASH_SIZE),
      ...siblings.map((node) => this.#read(node * HASH_SIZE, HASH_SIZE)),
    ]);
    const known = new Map(siblings.map((node, i) => [node, path[i]]));
    const subtree = buildTree(leaves);
    if (!equalBytes(rootFrom(top, hashAt(subtree, 0), known)!, this.#root)) throw this.#failure();
    return subtree;
  }

  async #fetch(group: number): Promise<Uint8Array> {
    const size = Math.min(GROUP_SIZE, paddedLeafCount(this.#leafCount));
    return (await this.subtree(size, group)).subarray((size - 1) * HASH_SIZE);
  }

  #failure(): TahoeError {
    return new TahoeError("corrupt", `its ${this.#name} fail their check`);
  }
}
