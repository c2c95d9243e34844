// The files that a node writes as it starts. It can serve without them.

import { join } from "node:path";
import { isUnwritable, replaceFile } from "../../base/system/durable.ts";
import { randomBytes } from "../../base/bytes.ts";
import { sleep, systemClock } from "../../base/clock.ts";
import { fileFailure, messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";

const RETRY_MILLISECONDS = 2000;

/** On a full or read-only disk it warns, and tries again until that works or it is disposed of. */
export async function writeWhenPossible(
  path: string,
  write: () => Promise<void>,
  log: Log,
): Promise<AsyncDisposable> {
  const stop = new AbortController();
  async function retry(): Promise<void> {
    do await sleep(systemClock, RETRY_MILLISECONDS, stop.signal); while (
      !await write().then(() => true, () => false)
    );
    log("info", `${path} has now been written`);
  }
  let retrying: Promise<void> | undefined;
  await write().catch((error) => {
    if (!isUnwritable(error)) throw fileFailure(`write ${path}`, error);
    log("warning", `cannot write ${path}: ${messageOf(error)}`);
    retrying = retry().catch(() => {});
  });
  return {
    async [Symbol.asyncDispose]() {
      stop.abort();
      await retrying;
    },
  };
}

/** A new private/api_auth_token. While the last one cannot be replaced, it stays good. */
export async function renewToken(
  directory: string,
  log: Log,
  parts: AsyncDisposableStack,
): Promise<string> {
  const path = join(directory, "private", "api_auth_token");
  const write = (token: string) => replaceFile(path, `${token}\n`, 0o600);
  const fresh = randomBytes(32).toBase64({ alphabet: "base64url" });
  if (await write(fresh).then(() => true, () => false)) return fresh;
  const token = (await Deno.readTextFile(path).catch(() => "")).trim() || fresh;
  parts.use(await writeWhenPossible(path, () => write(token), log));
  return token;
}
