import { join } from "node:path";
import { toBase32 } from "../../../core/base32.ts";
import { claimsOf, extensionFields } from "../../../core/chk/extension.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import { extensionHash } from "../../../core/hashes.ts";
import type { ShareFile } from "../../../node/storage/disk/share_file.ts";
import { defineCommand } from "../../syntax/command.ts";
import { print } from "../../terminal/print.ts";
import { quoted, quotedIfNeeded } from "../../../base/quoting.ts";
import { namesIn, shareDirectoryOf } from "./share_directory.ts";
import {
  chkLayoutOf,
  extensionBlockOf,
  leasesOf,
  mutableHeadOf,
  withShare,
} from "./stored_share.ts";

export const command = defineCommand({
  usage: "NODEDIR...",
  arity: [1, Infinity],
  description: "Print a line for each share in these nodes' directories:\n\n" +
    "  CHK STORAGE_INDEX K/N SIZE EXTENSION_HASH SECONDS_LEFT PATH\n" +
    "  SDMF|MDMF STORAGE_INDEX K/N SIZE #SEQUENCE:ROOT_HASH SECONDS_LEFT PATH\n" +
    "  UNKNOWN mutable|really-unknown PATH\n\n" +
    "SECONDS_LEFT is that of the lease that ends first. What cannot be read is reported\n" +
    "and passed over, and the exit code is then 1.",
  flags: {},
  examples: ["tahoe debug catalog-shares grid/server* | sort"],

  async run({ args }) {
    const now = Date.now() / 1000;
    let failures = 0;
    const passOver = (error: unknown): never[] => {
      if (!(error instanceof TahoeError)) throw error;
      console.error(`tahoe: ${error.message}`);
      failures++;
      return [];
    };
    const list = (...path: string[]): Promise<string[]> => namesIn(join(...path)).catch(passOver);
    for (const node of args) {
      const top = await shareDirectoryOf(node);
      for (const prefix of (await list(top)).filter((name) => name !== "incoming")) {
        const lines: string[] = [];
        for (const bucket of await list(top, prefix)) {
          for (const name of await list(top, prefix, bucket)) {
            const path = join(top, prefix, bucket, name);
            await summaryAt(path, quotedIfNeeded(bucket), now)
              .then((summary) => lines.push(`${summary} ${quoted(path)}`), passOver);
          }
        }
        await print(lines);
      }
    }
    return failures > 0 ? 1 : 0;
  },
});

async function summaryAt(path: string, bucket: string, now: number): Promise<string> {
  let isContainer = false;
  try {
    return await withShare(path, (share) => {
      isContainer = true;
      return summaryOf(share, bucket, now);
    });
  } catch (error) {
    if (isContainer || !isKind(error, "corrupt")) throw error;
    return "UNKNOWN really-unknown";
  }
}

async function summaryOf(share: ShareFile, bucket: string, now: number): Promise<string> {
  const expiries = (await leasesOf(share)).map(({ expiry }) => expiry).sort((a, b) => a - b);
  const left = Math.floor(Math.max(0, (expiries[0] ?? 0) - now));
  if (share.header.kind === "immutable") {
    const block = await extensionBlockOf(share, await chkLayoutOf(share));
    const { needed, total, size } = claimsOf(extensionFields(block));
    return `CHK ${bucket} ${needed}/${total} ${size} ${toBase32(extensionHash(block))} ${left}`;
  }
  const head = await mutableHeadOf(share);
  if (!head) return "UNKNOWN mutable";
  const { format, sequenceNumber, rootHash, shape: { needed, total, size } } = head.version;
  const version = `#${sequenceNumber}:${toBase32(rootHash)}`;
  return `${format} ${bucket} ${needed}/${total} ${size} ${version} ${left}`;
}
