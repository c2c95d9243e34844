import { TahoeError } from "../../../base/errors.ts";
import { defineCommand } from "../../syntax/command.ts";
import { GATEWAY_FLAGS, treeOf } from "../../gateway/gateway.ts";
import { failedTo } from "../../../base/failure.ts";
import { describe, type GridPath, gridPathOf } from "../../places/grid_path.ts";
import { withHome } from "../../places/local_path.ts";
import { saveToFile } from "../../places/output_file.ts";
import { saveToStdout } from "../../terminal/print.ts";
import { type Progress, showProgress } from "../../terminal/progress.ts";
import { NotAFile } from "../../../node/tree/web/web_tree.ts";
import type { Tree } from "../../../node/tree/tree.ts";

export const command = defineCommand({
  usage: "REMOTE_FILE [LOCAL_FILE]",
  arity: [1, 2],
  description: "Fetch a file. LOCAL_FILE is replaced only once all of it has arrived, verified.\n" +
    "Without LOCAL_FILE, or with -, the content goes to stdout; exit code 0 means it is whole.",
  flags: GATEWAY_FLAGS,
  examples: ["tahoe get work:report.pdf report.pdf", 'tahoe get "$(cat photos.cap)" | tar x'],

  async run({ flags, args: [remote, path = "-"], globals }) {
    const source = await gridPathOf(remote, globals, flags);
    if (path === "") throw new TahoeError("usage", "LOCAL_FILE is empty");
    const tree = await treeOf(globals, flags);
    // In a pipeline, the terminal may belong to a pager or show the content itself.
    const quiet = globals.quiet || path === "-" && !await stdoutIsFile();
    using progress = showProgress({ quiet });
    const pieces = contentAt(tree, source, progress);
    await (path === "-" ? saveToStdout(pieces) : saveToFile(withHome(path), pieces))
      .catch(failedTo(`fetch ${describe(source, "the file")}`));
  },
});

async function* contentAt(
  tree: Tree,
  source: GridPath,
  progress: Progress,
): AsyncGenerator<Uint8Array> {
  const refuse = (): never => {
    throw new TahoeError("usage", "that names a directory, and `get` fetches a file", {
      hint: "`tahoe cp -r` fetches a directory",
    });
  };
  if (source.trailingSlash) refuse();
  const { size, read } = await tree.open(source, { readsAll: true })
    .catch((error) => error instanceof NotAFile ? refuse() : Promise.reject(error));
  let received = 0;
  progress.update(received, size);
  for await (const piece of read()) {
    progress.update(received += piece.length, size);
    yield piece;
  }
}

function stdoutIsFile(): Promise<boolean> {
  return Deno.stat("/dev/stdout").then((info) => info.isFile, () => false);
}
