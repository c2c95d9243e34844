// Compares a snapshot with a local tree, and writes nothing.

import type { FileKind, LocalDirectory } from "../../../base/system/local/files.ts";
import { localFiles } from "../../../base/system/local/platform.ts";
import type { Aspect } from "./attributes.ts";
import { cannot } from "./destination.ts";
import { Inspector, type Standard } from "./inspector.ts";
import type { Item } from "./snapshot_reader.ts";
import { Traversal, type TraversalRequest } from "./traversal.ts";

export interface Difference {
  /** The names from the top, as in base/byte_names.ts. */
  readonly path: readonly string[];
  /** On the disk. Of a directory that is missing or extra, what is inside is not told. */
  readonly change: "missing" | "extra" | "changed";
  /** As it was saved, or as it is if it is extra. */
  readonly kind: FileKind;
  /** Of what is changed. */
  readonly aspects?: readonly Aspect[];
}

export interface CompareRequest extends TraversalRequest, Pick<Standard, "proof" | "user"> {
  /** What a backup would leave out is not extra. Nor is a socket. */
  readonly isExcluded?: (path: readonly string[], isDirectory: boolean) => boolean;
  /** In no fixed order. */
  readonly onDifference: (difference: Difference) => void;
}

/** The two are the same only if there are neither differences nor problems. */
export interface Comparison {
  /** Files and directories that were found to be as they were saved. */
  readonly same: number;
  readonly differences: number;
  readonly problems: number;
}

interface Folder extends Disposable {
  readonly local: LocalDirectory;
  readonly item: Item;
}

export async function compareWithDisk(request: CompareRequest): Promise<Comparison> {
  const { files = localFiles(), directory, proof, user } = request;
  using top = await files.openDirectory(directory).catch(cannot("open", directory));
  using traversal = new Traversal(request);
  const inspector = new Inspector(traversal, files, { proof, user });
  let [same, differences] = [0, 0];
  const tell = (difference: Difference): undefined => {
    differences++;
    request.onDifference(difference);
  };
  const judge = ({ path, saved: { kind } }: Item, aspects?: readonly Aspect[]): undefined => {
    if (aspects?.length === 0) same++;
    else tell({ path, kind, change: aspects ? "changed" : "missing", aspects });
  };

  await traversal.survey();
  await traversal.run<Folder>("comparing", {
    async enter(parent, item, isThere) {
      if (!isThere) return judge(item);
      const within = parent?.local ?? top;
      const found = await within.status(item.name);
      if (found.kind !== "directory") return judge(item, ["kind"]);
      if (item.isChosen) judge(item, await inspector.attributes(within, item.name, item, found));
      const local = await within.openDirectory(item.name);
      return { local, item, [Symbol.dispose]: () => local[Symbol.dispose]() };
    },
    namesIn: ({ local }) => local.list(),
    async extra({ local, item }, path) {
      const { kind } = await local.status(path.at(-1)!);
      if (kind === "socket" || request.isExcluded?.(path, kind === "directory")) return;
      if (item.isChosen || traversal.reader.matches(path, kind === "directory")) {
        tell({ path, kind, change: "extra" });
      }
    },
    async file({ local }, item, isThere, advance) {
      if (!isThere) return judge(item);
      await inspector.hardLinks.inTurn(item, async (original) => {
        const found = await local.status(item.name);
        const aspects = await inspector.file(local, item, found, { original, advance });
        judge(item, aspects);
        return aspects.length === 0 ? found : undefined;
      });
    },
  });
  return { same, differences, problems: traversal.problems };
}
