import { utf8 } from "../core/bytes.ts";
import { TahoeError } from "../core/errors.ts";
import { defineCommand } from "./command.ts";
import { type Content, type Gateway, GATEWAY_FLAGS, gatewayOf, textOfBody } from "./gateway.ts";
import { failedTo } from "./gateway_error.ts";
import { openFile, openStdin } from "./input_file.ts";
import { saveToStdout } from "./output_file.ts";
import { type Progress, showProgress } from "./progress.ts";
import { printable } from "./terminal_text.ts";

/** Several times the longest cap. */
const MAX_ANSWER_BYTES = 4096;

export const command = defineCommand({
  usage: "[LOCAL_FILE]",
  arity: [0, 1],
  description: "Store a file and print its cap, which is all that is needed to read it back.\n" +
    "Without LOCAL_FILE, or with -, the content comes from stdin.",
  flags: GATEWAY_FLAGS,
  examples: ["tahoe put report.pdf", "tar c photos | tahoe put - > photos.cap"],

  async run({ flags, args: [path = "-"], globals }) {
    const gateway = await gatewayOf(globals, flags);
    using content = path === "-" ? await openStdin() : await openFile(path);
    if (path === "-" && !globals.quiet) console.error("waiting for file data on stdin..");
    const quiet = globals.quiet || path === "-" && Deno.stdin.isTerminal();
    const { cap, status } = await store(gateway, content, quiet)
      .catch(failedTo(`store ${path === "-" ? "stdin" : printable(path)}`));
    console.error(status);
    await saveToStdout([utf8(`${cap}\n`)]);
  },
});

async function store(
  gateway: Gateway,
  content: Content,
  quiet: boolean,
): Promise<{ cap: string; status: string }> {
  using progress = showProgress({ quiet });
  const body = { length: content.length, pieces: watched(content, progress) };
  using answer = await gateway.request("PUT", "uri", { body });
  const cap = (await textOfBody(answer, MAX_ANSWER_BYTES)).trim();
  if (!/^URI:[!-~]+$/.test(cap)) {
    throw new TahoeError("malformed", "the gateway's answer is not a cap", {
      hint: "check that node.url or --node-url names a gateway's web port",
    });
  }
  return { cap, status: printable(`${answer.status} ${answer.reason}`) };
}

async function* watched(content: Content, progress: Progress): AsyncGenerator<Uint8Array> {
  let sent = 0;
  for await (const piece of content.pieces) {
    yield piece;
    progress.update(sent += piece.length, content.length);
  }
  // The key is a hash of the whole file, so the gateway can begin only now.
  progress.waitFor("the gateway is encrypting the file and storing its shares");
}
