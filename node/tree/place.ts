// Where a path has led, step by step, and the rules that follow from that alone.

import { TahoeError } from "../../base/errors.ts";
import { authorityOf, type Cap, isMutable, type MutableCap } from "../../core/caps.ts";
import type { Link } from "../../core/directory/listing.ts";
import type { Metadata } from "../../core/directory/metadata.ts";
import { capTextsOf, type Target } from "../../core/directory/target.ts";
import { noSuchChild } from "./edits.ts";
import type { Entry } from "./tree.ts";

/** A path goes on where a file is. `child` is the name that it was to have. */
export class NotADirectory extends TahoeError {
  constructor(child?: string) {
    const named = child === undefined ? "" : ` named ${JSON.stringify(child)}`;
    super("usage", `Files have no children${named}: the path needs a directory there`);
  }
}

/** A name that a path could not reach again is refused. `what` says where it came from. */
export function checkedName(name: string | undefined, what = "a name"): string {
  if (!name) throw new TahoeError("usage", `${what} is required`);
  if (name.includes("/")) throw new TahoeError("usage", `${what} may not contain a slash`);
  return name;
}

/** Fails unless the directory can be changed. */
export function writable(directory: Target): MutableCap {
  if (directory.isDirectory && isMutable(directory) && directory.writeKey) return directory;
  throw new TahoeError("forbidden", "NotWriteableError: the directory is read-only");
}

/** As it was when the path was followed. Any operation of the tree takes it in place of a location. */
export class Place {
  /** In NFC. A root's is empty. */
  readonly name: string;

  constructor(
    /** Absent where there is nothing. */
    readonly target?: Target,
    readonly parent?: Place,
    name = "",
    readonly metadata?: Metadata,
    /** How many directories the tree had removed by then. */
    readonly seenAt: number = 0,
  ) {
    this.name = name.normalize("NFC");
  }

  get link(): Link | undefined {
    return this.target && this.metadata && { target: this.target, metadata: this.metadata };
  }

  /** Without the size of a mutable file, which only its servers know. */
  get entry(): GridEntry | undefined {
    const { target, metadata, parent } = this;
    return target && new GridEntry({ target, metadata }, parent?.target);
  }

  /** From the root to this one. */
  get steps(): Place[] {
    const steps: Place[] = [this];
    while (steps.at(-1)!.parent) steps.push(steps.at(-1)!.parent!);
    return steps.reverse();
  }

  /** The same for every path to one name through one cap of its directory, which has to exist. */
  get key(): string {
    const { writeCap, readCap } = capTextsOf(this.parent!.target!);
    return `${writeCap ?? readCap}/${this.name}`;
  }

  /** The directory that a change here writes to, or the first in which it has to make one. */
  get directoryToChange(): MutableCap {
    if (!this.parent) {
      throw new TahoeError("usage", "that needs a name in a directory, and there is only a cap");
    }
    return writable(this.parent.steps.findLast(({ target }) => target)!.target!);
  }

  /** A name in this directory, for a change that does not depend on what has it now. */
  unread(name: string): Place {
    return new Place(undefined, this, name);
  }

  /** Fails with the first name on the path that is not there. */
  requireTarget(): Target {
    if (this.target) return this.target;
    throw noSuchChild(this.steps.find(({ target }) => !target)!.name);
  }

  requireDirectory(): Cap {
    const target = this.requireTarget();
    if (target.isDirectory) return target;
    throw new NotADirectory();
  }
}

export class GridEntry implements Entry {
  readonly target: Target;
  readonly metadata?: Metadata;
  readonly size?: number;
  readonly #parent?: Target;

  constructor(
    { target, metadata }: Pick<Link, "target"> & Partial<Link>,
    parent?: Target,
    size?: number,
  ) {
    this.target = target;
    this.metadata = metadata;
    this.#parent = parent;
    if (target.isDirectory) return;
    this.size = target.format === "LIT"
      ? target.data.length
      : "size" in target
      ? target.size
      : size;
  }

  get kind(): Entry["kind"] {
    const { format, isDirectory } = this.target;
    return format === "unknown" ? "unknown" : isDirectory ? "directory" : "file";
  }

  get isMutable(): boolean {
    return this.target.format === "unknown" ? !!this.target.writeCap : isMutable(this.target);
  }

  get writeCap(): string | undefined {
    return capTextsOf(this.target).writeCap;
  }

  get readCap(): string | undefined {
    return capTextsOf(this.target).readCap;
  }

  /** What is mutable answers for itself. The rest is written by replacing its link. */
  get isWritable(): boolean {
    const [{ target }, parent] = [this, this.#parent];
    if (target.format === "unknown") return false;
    if (isMutable(target)) return authorityOf(target) === "write";
    const isParentWritable = !!parent?.isDirectory && authorityOf(parent) === "write";
    return isParentWritable && !target.isDirectory && !this.metadata?.["no-write"];
  }
}
