import { TahoeError } from "../core/errors.ts";
import { defineCommand } from "./command.ts";
import { download } from "./download.ts";
import { GATEWAY_FLAGS, gatewayOf } from "./gateway.ts";
import { failedTo } from "./gateway_error.ts";
import { saveToFile, saveToStdout } from "./output_file.ts";
import { showProgress } from "./progress.ts";

export const command = defineCommand({
  usage: "CAP [LOCAL_FILE]",
  arity: [1, 2],
  description: "Fetch a file. LOCAL_FILE is replaced only once all of it has arrived, verified.\n" +
    "Without LOCAL_FILE, or with -, the content goes to stdout; exit code 0 means it is whole.",
  flags: GATEWAY_FLAGS,
  examples: ["tahoe get URI:CHK:... report.pdf", 'tahoe get "$(cat photos.cap)" | tar x'],

  async run({ flags, args: [remote, path = "-"], globals }) {
    const cap = remote.trim();
    checkIsFileCap(cap);
    if (path === "") throw new TahoeError("usage", "LOCAL_FILE is empty");
    const gateway = await gatewayOf(globals, flags);
    // In a pipeline, the terminal may belong to a pager or show the content itself.
    const quiet = globals.quiet || path === "-" && !await stdoutIsFile();
    using progress = showProgress({ quiet });
    const pieces = download(gateway, `uri/${encodeURIComponent(cap)}`, {
      size: sizeIn(cap),
      progress,
    });
    await (path === "-" ? saveToStdout(pieces) : saveToFile(path, pieces))
      .catch(failedTo("fetch the file"));
  },
});

/** The gateway judges the rest, since it may know kinds of cap that this program does not. */
function checkIsFileCap(cap: string): void {
  // The argument is not shown: a mistyped cap is still nearly a secret.
  if (!/^(?:ro\.|imm\.)?URI:[^\s/]+$/.test(cap)) {
    throw new TahoeError("malformed", "the first argument is not a cap", {
      hint: "give the whole line that `tahoe put` printed, which starts with URI:",
    });
  }
  if (/^(?:ro\.|imm\.)?URI:DIR2/.test(cap)) {
    throw new TahoeError("usage", "that is the cap of a directory, and `get` fetches a file");
  }
}

function sizeIn(cap: string): number | undefined {
  const match = /URI:CHK:\w+:\w+:\d+:\d+:(\d{1,15})$/.exec(cap);
  return match ? Number(match[1]) : undefined;
}

function stdoutIsFile(): Promise<boolean> {
  return Deno.stat("/dev/stdout").then((info) => info.isFile, () => false);
}
