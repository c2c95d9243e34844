// What `dump-share` says of a mutable share.

import { toBase32 } from "../../../core/base32.ts";
import { viewOf } from "../../../base/bytes.ts";
import { formatCap } from "../../../core/caps.ts";
import {
  EXTRA_LEASE_COUNT_SIZE,
  MUTABLE_DATA_OFFSET,
  MUTABLE_HEADER_SIZE,
  MUTABLE_LEASE_SIZE,
  type MutableHeader,
} from "../../../core/containers/mutable.ts";
import { TahoeError } from "../../../base/errors.ts";
import { parseChain } from "../../../core/hash_chain.ts";
import { fingerprintOf } from "../../../core/hashes.ts";
import { HASH_SIZE, type StorageIndex } from "../../../core/keys.ts";
import { type Head, HEAD_SIZE, offsetsOf } from "../../../core/mutable/layout.ts";
import { readMutableLeases, type ShareFile } from "../../../node/storage/disk/share_file.ts";
import { bytesOf, mutableHeadOf } from "./stored_share.ts";
import { timeLeft } from "./time_left.ts";

/** In the order of the share's table of offsets. */
const SECTION_NAMES = {
  SDMF: ["signature", "share_hash_chain", "block_hash_tree", "block data", "enc_privkey"],
  MDMF: [
    "enc_privkey",
    "share_hash_chain",
    "signature",
    "pubkey",
    "end of pubkey",
    "block data",
    "block_hash_tree",
  ],
};

export async function describeMutable(
  share: ShareFile,
  header: MutableHeader,
  storageIndex: StorageIndex | undefined,
  withOffsets: boolean,
): Promise<string[]> {
  const { extraLeasesPosition: extraAt } = header;
  if (extraAt === undefined) throw new TahoeError("corrupt", "its extra leases are out of place");
  const extraCount = await share.file.read(extraAt, new Uint8Array(EXTRA_LEASE_COUNT_SIZE));
  const head = await mutableHeadOf(share);
  const lines = [
    "",
    "Mutable slot found:",
    ` share_type: ${head?.version.format ?? "unknown"}`,
    ` write_enabler: ${toBase32(header.writeEnabler)}`,
    ` WE for nodeid: ${toBase32(header.tubId)}`,
    ` num_extra_leases: ${viewOf(extraCount).getUint32(0)}`,
    ` container_size: ${extraAt - MUTABLE_DATA_OFFSET}`,
    ` data_length: ${header.length}`,
    ...await leaseLines(share, header, extraAt),
    "",
  ];
  if (!head) return lines;
  const offsets = offsetsOf(head.version.format, await bytesOf(share, 0, HEAD_SIZE));
  return lines.concat(
    contentLines(head, offsets.at(-1)!, storageIndex),
    withOffsets ? offsetLines(head, offsets, extraAt) : [],
    "",
  );
}

async function leaseLines(
  { file }: ShareFile,
  header: MutableHeader,
  extraAt: number,
): Promise<string[]> {
  const leases = await readMutableLeases(file, header);
  if (leases.length === 0) return ["No leases."];
  const form = header.version === 1 ? "" : "hash:";
  return leases.flatMap(({ owner, expiry, expiryPosition: at, renew, cancel, tubId }) => {
    const between = at < MUTABLE_DATA_OFFSET ? 0 : extraAt - MUTABLE_DATA_OFFSET;
    return [
      "",
      ` Lease #${Math.floor((at - between - MUTABLE_HEADER_SIZE) / MUTABLE_LEASE_SIZE)}:`,
      `  ownerid: ${owner}`,
      `  expires in ${timeLeft(expiry)}`,
      `  renew_secret: ${form}${toBase32(renew)}`,
      `  cancel_secret: ${form}${toBase32(cancel)}`,
      `  secrets are for nodeid: ${toBase32(tubId)}`,
    ];
  });
}

function contentLines(head: Head, end: number, storageIndex?: StorageIndex): string[] {
  const { format, sequenceNumber, rootHash, salt, shape } = head.version;
  const isSdmf = format === "SDMF";
  const nodes = [...parseChain(head.chain).keys()];
  const fingerprint = fingerprintOf(head.publicKey);
  const facts = Object.entries({
    seqnum: sequenceNumber,
    root_hash: toBase32(rootHash),
    IV: isSdmf ? toBase32(salt) : undefined,
    required_shares: shape.needed,
    total_shares: shape.total,
    segsize: shape.segmentSize,
    datalen: shape.size,
    enc_privkey: `${head.privateKeySize} bytes`,
    pubkey: `${head.publicKey.length} bytes`,
    signature: `${head.signature.length} bytes`,
    // Python sorts SDMF's as text.
    share_hash_chain: (isSdmf ? nodes.sort() : nodes.sort((a, b) => a - b)).join(","),
    block_hash_tree: `${((isSdmf ? head.blocksAt : end) - head.blockTreeAt) / HASH_SIZE} nodes`,
    "verify-cap": storageIndex &&
      formatCap({ format, isDirectory: false, storageIndex, fingerprint }),
  }).filter(([, value]) => value !== undefined);
  return [` ${format} contents:`, ...facts.map(([name, value]) => `  ${name}: ${value}`)];
}

function offsetLines({ version: { format } }: Head, offsets: number[], extraAt: number): string[] {
  const row = (indent: string, name: string, position: number): string => {
    const label = format === "SDMF" ? name.padStart(20) : `  ${name}`;
    return `${indent}${label}: ${position}   (0x${position.toString(16)})`;
  };
  const names = ["seqnum", "root_hash", ...SECTION_NAMES[format], "end of share data"];
  return [
    "",
    " Section Offsets:",
    row("", "first lease", MUTABLE_HEADER_SIZE),
    row("", "share data", MUTABLE_DATA_OFFSET),
    ...[1, 9, ...offsets].map((offset, i) => row("  ", names[i], MUTABLE_DATA_OFFSET + offset)),
    row("", "extra leases", extraAt + EXTRA_LEASE_COUNT_SIZE),
  ];
}
