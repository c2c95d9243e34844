// The SFTP host key that a node has when its configuration names no other.

import { ed25519 } from "@noble/curves/ed25519.js";
import { concat, utf8, viewOf } from "../../base/bytes.ts";
import type { NodeFiles } from "../files/node_files.ts";

export const HOST_KEY_FILE = "private/ssh_host_ed25519_key";
export const HOST_PUBLIC_KEY_FILE = "private/ssh_host_ed25519_key.pub";

const TYPE = "ssh-ed25519";
const BLOCK_SIZE = 8;
const LABEL = "OPENSSH PRIVATE KEY-----";

/** As `ssh-keygen` writes them with no passphrase. The same 32 bytes give the same files. */
export function hostKeyFilesOf(seed: Uint8Array): NodeFiles {
  const point = ed25519.getPublicKey(seed);
  const publicKey = fields(TYPE, point);
  // The two equal numbers are there to detect a wrong passphrase. The last field is a comment.
  const secret = fields(0, 0, TYPE, point, concat([seed, point]), "");
  const padding = Uint8Array.from({ length: -secret.length & (BLOCK_SIZE - 1) }, (_, i) => i + 1);
  const body = concat([
    utf8("openssh-key-v1\0"),
    fields("none", "none", "", 1, publicKey, concat([secret, padding])),
  ]);
  const lines = body.toBase64().match(/.{1,70}/g)!.join("\n");
  return new Map([
    [HOST_PUBLIC_KEY_FILE, `${TYPE} ${publicKey.toBase64()}\n`],
    [HOST_KEY_FILE, `-----BEGIN ${LABEL}\n${lines}\n-----END ${LABEL}\n`],
  ]);
}

/** SSH's wire format: a number takes 32 bits, and text or bytes follow their length. */
function fields(...values: (number | string | Uint8Array)[]): Uint8Array {
  return concat(values.flatMap((value) => {
    const bytes = typeof value === "string" ? utf8(value) : value;
    const head = new Uint8Array(4);
    viewOf(head).setUint32(0, typeof bytes === "number" ? bytes : bytes.length);
    return typeof bytes === "number" ? [head] : [head, bytes];
  }));
}
