import { join } from "node:path";
import type { TubId } from "../../../core/addresses.ts";
import { fromBase32, toBase32 } from "../../../core/base32.ts";
import { authorityOf, type Cap, parseCap } from "../../../core/caps.ts";
import { isKind, messageOf, TahoeError } from "../../../base/errors.ts";
import {
  clientSecretOf,
  enablerSeedOf,
  fileSecretOf,
  leaseSecretOf,
  writeEnablerOf,
} from "../../../core/hashes.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { defineCommand } from "../../syntax/command.ts";
import { absolutePath } from "../../places/local_path.ts";
import { print } from "../../terminal/print.ts";
import { quoted } from "../../../base/quoting.ts";

const TUB_ID_SIZE = 20;
const AUTHORITIES = { write: "Writeable", read: "Read-only", verify: "Verifier" };

export const command = defineCommand({
  usage: "CAP",
  arity: [1, 1],
  description: "Print a cap's parts, its storage index, and the keys that follow from it.\n" +
    "CAP may be a gateway's /uri/ URL. The output is as secret as the cap.",
  flags: {
    nodeid: { short: "n", value: "TUBID", help: "derive the secrets used at this server" },
    "client-secret": { short: "c", value: "BASE32", help: "derive lease secrets from this one" },
    "client-dir": { value: "DIR", help: "or from that of the node in DIR; also -d" },
    "node-directory": { short: "d", value: "DIR", hidden: true, help: "" },
  },
  examples: ["tahoe debug dump-cap URI:LIT:nbswy3dp"],

  async run({ args, flags }) {
    const server = flags.nodeid ? decoded(flags.nodeid, "--nodeid", TUB_ID_SIZE) : undefined;
    const secret = flags["client-secret"]
      ? decoded(flags["client-secret"], "--client-secret")
      : await secretIn(flags["client-dir"] ?? flags["node-directory"]);
    const cap = capIn(args[0]);
    if (!cap) return await print(["", "unknown cap type"]);
    await print(["", `${titleOf(cap)}:`, ...partsOf(cap, server as TubId | undefined, secret)]);
  },
});

function decoded(text: string, what: string, length?: number): Uint8Array {
  const bytes = fromBase32(text.toLowerCase(), length);
  if (bytes) return bytes;
  throw new TahoeError("usage", `${what} is not base32${length ? ` for ${length} bytes` : ""}`);
}

async function secretIn(directory?: string): Promise<Uint8Array | undefined> {
  if (!directory) return undefined;
  const path = join(absolutePath(directory), "private", "secret");
  const text = await Deno.readTextFile(path).catch((error) => {
    console.error(`tahoe: no lease secrets: cannot read ${quoted(path)}: ${messageOf(error)}`);
  });
  return text ? decoded(text.trim(), quoted(path)) : undefined;
}

function capIn(text: string): Cap | undefined {
  if (text.startsWith("http")) {
    const [, cap] = /^\/uri\/([^/]+)\/?$/.exec(URL.parse(text)?.pathname ?? "") ?? [];
    if (!cap) throw new TahoeError("usage", "the URL does not end in /uri/CAP");
    text = cap.replace(/%3a/gi, ":");
  }
  try {
    return parseCap(text.replace(/^(ro|imm)\./, ""));
  } catch (error) {
    if (!isKind(error, "unsupported")) throw error;
  }
}

function titleOf(cap: Cap): string {
  const authority = authorityOf(cap);
  if (cap.format === "LIT") return cap.isDirectory ? "Directory Read-only URI" : "Literal File URI";
  if (cap.format !== "CHK") {
    return `${cap.isDirectory ? "Directory" : cap.format} ${AUTHORITIES[authority]} URI`;
  }
  if (authority === "verify") return `CHK ${cap.isDirectory ? "Directory " : ""}Verifier URI`;
  return cap.isDirectory ? "CHK Directory URI" : "CHK File";
}

function row(label: string, value?: Uint8Array): string[] {
  return value ? [` ${label}: ${toBase32(value)}`] : [];
}

function partsOf(cap: Cap, server?: TubId, secret?: Uint8Array): string[] {
  if (cap.format === "LIT") return [` data: ${quotedBytes(cap.data)}`];
  const secrets = secret ? leaseSecrets(secret, cap.storageIndex, server) : [];
  if (cap.format === "CHK") {
    return row("key", cap.readKey).concat(
      row("UEB hash", cap.extensionHash),
      ` size: ${cap.size}`,
      ` k/N: ${cap.needed}/${cap.total}`,
      row("storage index", cap.storageIndex),
      cap.readKey ? secrets : [],
    );
  }
  const keys = row("writekey", cap.writeKey).concat(
    row("readkey", cap.readKey),
    row("storage index", cap.storageIndex),
    row("fingerprint", cap.fingerprint),
  );
  if (!cap.writeKey) return keys;
  const enabler = server
    ? [...row("write_enabler", writeEnablerOf(enablerSeedOf(cap.writeKey), server)), ""]
    : [];
  return keys.concat("", enabler, secrets);
}

function leaseSecrets(secret: Uint8Array, storageIndex: StorageIndex, server?: TubId): string[] {
  return (["renewal", "cancel"] as const).flatMap((use) => [
    ...row(`client ${use} secret`, clientSecretOf(use, secret)),
    ...row(`file ${use} secret`, fileSecretOf(use, secret, storageIndex)),
    ...row(
      `lease ${use} secret`,
      server && leaseSecretOf(use, fileSecretOf(use, secret, storageIndex), server),
    ),
  ]);
}

function quotedBytes(bytes: Uint8Array): string {
  try {
    return quoted(new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes));
  } catch {
    const escaped = String.fromCharCode(...bytes).replace(/["$`\\]/g, "\\$&")
      .replace(/[^ -~]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, "0")}`);
    return `b"${escaped}"`;
  }
}
