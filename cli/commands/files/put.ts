import { messageOf, TahoeError } from "../../../base/errors.ts";
import { defineCommand } from "../../syntax/command.ts";
import { formatNamed } from "./format.ts";
import { GATEWAY_FLAGS, treeOf } from "../../gateway/gateway.ts";
import { failedTo } from "../../../base/failure.ts";
import { type GridPath, gridPathOf } from "../../places/grid_path.ts";
import { type Input, openFile, openStdin } from "../../places/input_file.ts";
import { withHome } from "../../places/local_path.ts";
import { print } from "../../terminal/print.ts";
import { type Progress, showProgress } from "../../terminal/progress.ts";
import { printable } from "../../../base/printable.ts";
import type { Creation, Location, Tree } from "../../../node/tree/tree.ts";

/** Room for a key among certificates and comments. */
const MAX_PEM_BYTES = 1 << 20;

export const command = defineCommand({
  usage: "[LOCAL_FILE [REMOTE_FILE]]",
  arity: [0, 2],
  description: "Store a file and print its cap, which is all that is needed to read it back.\n" +
    "Without LOCAL_FILE, or with -, the content comes from stdin. With REMOTE_FILE, the file is\n" +
    "linked there; if that is a mutable file or its write cap, its content is replaced.",
  flags: {
    ...GATEWAY_FLAGS,
    mutable: { short: "m", help: "make a new file mutable" },
    format: { value: "FORMAT", help: "of a new file: CHK (immutable), SDMF or MDMF (mutable)" },
    "private-key-path": {
      value: "FILE",
      help: "sign a new mutable file with this PEM RSA-2048 key; never use one for two files",
    },
  },
  examples: ["tahoe put report.pdf work:report.pdf", "tar c photos | tahoe put - > photos.cap"],

  async run({ flags, args: [path = "-", remote], globals }) {
    const format = formatNamed(flags.format, ["CHK", "SDMF", "MDMF"]);
    const keyPath = flags["private-key-path"];
    if (keyPath !== undefined && (format ? format === "CHK" : !flags.mutable)) {
      throw new TahoeError("usage", "only a mutable file has a private key", {
        hint: "add --mutable",
      });
    }
    const privateKey = keyPath === undefined ? undefined : await privateKeyIn(withHome(keyPath));
    const target = remote === undefined ? undefined : await gridPathOf(remote, globals, flags);
    if (target) checkNamesFile(remote, target);
    const creation = {
      format: format ?? (flags.mutable ? "mutable" : undefined),
      privateKey,
    } as const;

    const tree = await treeOf(globals, flags);
    using content = path === "-" ? await openStdin() : await openFile(withHome(path));
    if (path === "-" && !globals.quiet) console.error("waiting for file data on stdin..");
    const quiet = globals.quiet || path === "-" && Deno.stdin.isTerminal();
    const { cap, isNew } = await store(tree, target, content, creation, quiet)
      .catch(failedTo(`store ${path === "-" ? "stdin" : printable(path)}`));
    // Python prints the status of the answer.
    console.error(target && isNew ? "201 Created" : "200 OK");
    await print(cap);
  },
});

function checkNamesFile(typed: string, { root, path, trailingSlash }: GridPath): void {
  // `tahoe put a /tmp/b` is more likely a mistake than a wish for tahoe:tmp/b.
  if (/^ *(?:[^/:]*:)?\//.test(typed)) {
    throw new TahoeError("usage", "REMOTE_FILE must not start with a slash");
  }
  if (!trailingSlash && (path.length > 0 || /^URI:(?:SSK|MDMF):/.test(root))) return;
  throw new TahoeError("usage", "REMOTE_FILE is neither a file's path nor a mutable write cap", {
    hint: "end it with a name for the file, as in tahoe:report.pdf",
  });
}

/** In DER. */
async function privateKeyIn(path: string): Promise<Uint8Array> {
  const { createPrivateKey } = await import("node:crypto");
  using content = await openFile(path);
  const decoder = new TextDecoder();
  let pem = "";
  for await (const piece of content.pieces) {
    if ((pem += decoder.decode(piece)).length > MAX_PEM_BYTES) break;
  }
  try {
    const key = createPrivateKey(pem);
    if (key.asymmetricKeyType !== "rsa" || key.asymmetricKeyDetails?.modulusLength !== 2048) {
      throw new Error("it is of another kind or size");
    }
    return key.export({ format: "der", type: "pkcs8" });
  } catch (cause) {
    const wanted = "an unencrypted PEM private key for RSA-2048";
    throw new TahoeError("malformed", `${printable(path)} is not ${wanted}: ${messageOf(cause)}`, {
      hint: "`openssl genrsa 2048` makes one",
    });
  }
}

async function store(
  tree: Tree,
  at: Location | undefined,
  content: Input,
  creation: Creation,
  quiet: boolean,
): ReturnType<Tree["write"]> {
  using progress = showProgress({ quiet });
  return await tree.write(at, watched(content, progress), { ...creation, size: content.length });
}

async function* watched(content: Input, progress: Progress): AsyncGenerator<Uint8Array> {
  let sent = 0;
  for await (const piece of content.pieces) {
    yield piece;
    progress.update(sent += piece.length, content.length);
  }
  // The key is a hash of the whole file, so the gateway can begin only now.
  progress.waitFor("the gateway is encrypting the file and storing its shares");
}
