// What `dump-share` says of an immutable share.

import { toBase32 } from "../../../core/base32.ts";
import { textOf } from "../../../base/bytes.ts";
import { formatCap } from "../../../core/caps.ts";
import { claimsOf, extensionFields } from "../../../core/chk/extension.ts";
import { IMMUTABLE_DATA_OFFSET } from "../../../core/containers/immutable.ts";
import { extensionHash } from "../../../core/hashes.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import type { ShareFile } from "../../../node/storage/disk/share_file.ts";
import { printable } from "../../../base/printable.ts";
import { chkLayoutOf, extensionBlockOf, leasesOf } from "./stored_share.ts";
import { timeLeft } from "./time_left.ts";

const FIELD_GROUPS = [
  ["size", "num_segments", "segment_size", "needed_shares", "total_shares"],
  ["codec_name", "codec_params", "tail_codec_params"],
  [
    "plaintext_hash",
    "plaintext_root_hash",
    "crypttext_hash",
    "crypttext_root_hash",
    "share_root_hash",
    "UEB_hash",
  ],
];

const row = (label: string, value: string | number): string => `${label.padStart(20)}: ${value}`;

export async function describeChk(
  share: ShareFile,
  storageIndex: StorageIndex | undefined,
  withOffsets: boolean,
): Promise<string[]> {
  const layout = await chkLayoutOf(share);
  const block = await extensionBlockOf(share, layout);
  const hash = extensionHash(block);
  const fields = extensionFields(block).set("UEB_hash", hash);
  const rowsOf = (names: string[]): string[] =>
    names.filter((name) => fields.has(name)).map((name) => {
      const value = (name.includes("hash") ? toBase32 : textOf)(fields.get(name)!);
      return row(name === "size" ? "file_size" : printable(name), printable(value));
    });
  const lines = [
    row("version", layout.numberSize / 4),
    ...FIELD_GROUPS.flatMap((names) => ["", ...rowsOf(names)]).slice(1),
  ];
  const others = [...fields.keys()].filter((name) => !FIELD_GROUPS.flat().includes(name));
  if (others.length > 0) lines.push("", "LEFTOVER:", ...rowsOf(others.sort()));
  if (storageIndex) {
    const cap = { format: "CHK", isDirectory: false, storageIndex, extensionHash: hash } as const;
    lines.push(row("verify-cap", formatCap({ ...cap, ...claimsOf(fields) })));
  }
  lines.push(
    "",
    " Size of data within the share:",
    row("data", layout.unusedTree - layout.blocks),
    row("uri-extension", block.length),
    row("validation", layout.extension - layout.unusedTree),
  );
  if (!withOffsets) return lines;
  const sections = Object.entries({
    "block data": layout.blocks,
    plaintext_hash_tree: layout.unusedTree,
    crypttext_hash_tree: layout.ciphertextTree,
    block_hashes: layout.blockTree,
    share_hashes: layout.chain,
    uri_extension: layout.extension,
  }).map(([name, offset]) => {
    const position = IMMUTABLE_DATA_OFFSET + offset;
    return `  ${row(name, position)}   (0x${position.toString(16)})`;
  });
  return lines.concat(
    ["", " Section Offsets:", row("share data", IMMUTABLE_DATA_OFFSET)],
    sections,
    row("leases", IMMUTABLE_DATA_OFFSET + share.header.length),
  );
}

export async function describeImmutableLeases(share: ShareFile): Promise<string[]> {
  const lines = (await leasesOf(share)).map(({ owner, expiry }, i) =>
    ` Lease #${i}: owner=${owner}, expire in ${timeLeft(expiry)}`
  );
  return ["", ...lines.length > 0 ? lines : [" No leases."], ""];
}
