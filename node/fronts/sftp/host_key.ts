// The key by which SFTP clients know this gateway.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { join } from "node:path";
// @ts-types="@types/ssh2"
import ssh2, { type ParsedKey } from "ssh2";
import type { SftpConfig } from "../../../config/node_config.ts";
import { readIfPresent, writeNodeFiles } from "../../../config/files/node_files.ts";
import { soleValueOf } from "../../../config/syntax/source.ts";
import { HOST_KEY_FILE, hostKeyFilesOf } from "../../../config/identity/ssh_host_key.ts";
import { randomBytes } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";

export interface HostKey {
  readonly text: string;
  /** As `ssh-keygen -l` prints it. */
  readonly fingerprint: string;
}

/** Makes one, once, if the configuration names none. */
export async function loadHostKey(directory: string, config: SftpConfig): Promise<HostKey> {
  const path = config.hostKeyFile ?? join(directory, HOST_KEY_FILE);
  if (!config.hostKeyFile && !await readIfPresent(path)) {
    await writeNodeFiles(directory, hostKeyFilesOf(randomBytes(32)));
  }
  const [text, key] = await readKey(path);
  if (!key.isPrivateKey()) throw unusable(path, "it holds only the public half");
  if (key.type === "ssh-dss") throw unusable(path, "DSA keys are too weak");
  const { hostPublicKeyFile: publicPath } = config;
  if (publicPath && !(await readKey(publicPath))[1].getPublicSSH().equals(key.getPublicSSH())) {
    throw unusable(publicPath, `it is not the public half of ${path}`);
  }
  const hash = createHash("sha256").update(key.getPublicSSH()).digest("base64");
  return { text, fingerprint: `SHA256:${hash.replace(/=+$/, "")}` };
}

async function readKey(path: string): Promise<[string, ParsedKey]> {
  const bytes = await readIfPresent(path);
  if (!bytes) throw unusable(path, "it does not exist");
  const text = soleValueOf(bytes);
  const [key] = [ssh2.utils.parseKey(Buffer.from(text))].flat();
  if (key && !(key instanceof Error)) return [text, key];
  const isLocked = /passphrase/.test(key?.message);
  throw unusable(path, isLocked ? "it has a passphrase" : "it is not a key in OpenSSH's format");
}

function unusable(path: string, reason: string): TahoeError {
  return new TahoeError("config", `cannot use the SFTP host key ${path}: ${reason}`, {
    hint: "make a pair with `ssh-keygen -t ed25519 -N '' -f FILE`, and name it in [sftpd]",
  });
}
