// What a `cp` command line means. Nothing here touches a disk or a grid.

import type { Folder, Leaf } from "./tree.ts";

/** A command line that breaks a rule. Its message is Python's, and is printed as it is. */
export class Refusal extends Error {}

export interface SourceShape {
  /** The argument, quoted for a message. */
  readonly shown: string;
  readonly isDirectory: boolean;
  /** A bare cap or alias has none. */
  readonly name?: string;
}

export interface TargetShape {
  readonly found: "file" | "directory" | "nothing";
  readonly endsWithSlash: boolean;
}

/** Whether the target is one file, or a directory to copy into. */
export function roleOfTarget(
  sources: readonly SourceShape[],
  target: TargetShape,
  recursive: boolean,
): "file" | "directory" {
  const hasDirectory = sources.some((source) => source.isDirectory);
  if (hasDirectory && !recursive) throw new Refusal("cannot copy directories without --recursive");
  const isOneFile = sources.length === 1 && !hasDirectory;
  if (target.found === "file" || target.found === "nothing" && isOneFile) {
    if (target.endsWithSlash) throw new Refusal("target is not a directory, but ends with a slash");
    if (sources.length > 1) {
      throw new Refusal("copying multiple things requires target be a directory");
    }
    if (hasDirectory) throw new Refusal("cannot copy directory into a file");
    return "file";
  }
  const unnamed = sources.find((source) => !source.isDirectory && source.name === undefined);
  if (unnamed) {
    throw new Refusal(
      "when copying into a directory, all source files must have names, " +
        `but ${unnamed.shown} is unnamed`,
    );
  }
  return "directory";
}

/**
 * What the target directory is to receive. An unnamed directory gives its children, and directories
 * of one name are merged. `spell` gives a name as the target will store it.
 */
export function mergeSources<File extends Leaf>(
  sources: readonly { name?: string; node: File | Folder<File> }[],
  spell: (name: string) => string,
): Folder<File> {
  const add = (into: Folder<File>, name: string | undefined, node: File | Folder<File>): void => {
    const earlier = name === undefined ? into : into.children.get(spell(name));
    if (earlier && (earlier.kind === "file" || node.kind === "file")) {
      throw new Refusal(
        "cannot copy multiple files with the same name into the same target directory",
      );
    }
    if (node.kind === "file") return void into.children.set(spell(name!), node);
    const folder = earlier as Folder<File> | undefined ?? { ...node, children: new Map() };
    if (!earlier) into.children.set(spell(name!), folder);
    for (const [name, child] of node.children) add(folder, name, child);
  };
  const root: Folder<File> = { kind: "directory", path: "", children: new Map() };
  for (const { name, node } of sources) add(root, name, node);
  return root;
}

/** A child on the grid may have any name. Only these mean one entry of a local directory. */
export function isLocalName(name: string, os: string = Deno.build.os): boolean {
  if (/^\.{0,2}$|[/\0]/.test(name) || !name.isWellFormed()) return false;
  return os !== "windows" || !/[\\:]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i.test(name);
}
