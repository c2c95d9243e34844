// Decides whether a client is who it says it is.

import { Buffer } from "node:buffer";
// @ts-types="@types/ssh2"
import ssh2, { type AuthContext } from "ssh2";
import type { Account } from "../../../config/files/accounts_file.ts";
import { equalBytes } from "../../../base/bytes.ts";

/** `offered`: the client asks whether this key would do, and has proved nothing yet. */
export type Verdict = "refused" | "offered" | "proved";

export function judge(attempt: AuthContext, account: Account | undefined): Verdict {
  if (attempt.method !== "publickey" || !account) return "refused";
  const { key, signature, blob, hashAlgo } = attempt;
  if (key.algo !== account.keyType || !equalBytes(key.data, account.key)) return "refused";
  // No hash named means SHA-1.
  if (key.algo === "ssh-rsa" && !hashAlgo) return "refused";
  if (!signature || !blob) return "offered";
  const known = ssh2.utils.parseKey(Buffer.from(`${account.keyType} ${account.key.toBase64()}`));
  // `verify` returns an Error, which is truthy, for a signature that it cannot read.
  const isSigned = !(known instanceof Error) && known.verify(blob, signature, hashAlgo) === true;
  return isSigned ? "proved" : "refused";
}
