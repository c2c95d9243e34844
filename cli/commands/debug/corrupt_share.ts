import { randomInt } from "node:crypto";
import { IMMUTABLE_DATA_OFFSET } from "../../../core/containers/immutable.ts";
import { MUTABLE_DATA_OFFSET } from "../../../core/containers/mutable.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { ShareFile } from "../../../node/storage/disk/share_file.ts";
import { systemDisk } from "../../../node/storage/disk/system_disk.ts";
import { defineCommand } from "../../syntax/command.ts";
import { absolutePath } from "../../places/local_path.ts";
import { print } from "../../terminal/print.ts";
import { chkLayoutOf, mutableHeadOf, withShare } from "./stored_share.ts";

export const command = defineCommand({
  usage: "SHAREFILE",
  arity: [1, 1],
  description: "Damage a share, to try out checking and repair: flip one bit of its blocks.\n" +
    "It prints `[START..END):  POSITION.bBIT`, so that the bit can be flipped back.",
  flags: { offset: { short: "o", value: "block-random", help: "which bit; there is one choice" } },
  examples: ["tahoe debug corrupt-share testgrid/storage/shares/ab/abcdefghijklmnopqrstuvwxya/0"],

  async run({ args, flags: { offset = "block-random" } }) {
    if (offset !== "block-random") throw new TahoeError("usage", "--offset has to be block-random");
    const path = absolutePath(args[0]);
    await print(
      await withShare(path, async (share) => {
        const { kind, length } = share.header;
        const [from, to] = await blocksOf(share);
        if (from >= to || to > length) throw new TahoeError("corrupt", "it has no blocks");
        const base = kind === "mutable" ? MUTABLE_DATA_OFFSET : IMMUTABLE_DATA_OFFSET;
        const [position, bit] = [base + randomInt(from, to), randomInt(8)];
        using file = await systemDisk.open(path, "update");
        const [byte] = await file.read(position, new Uint8Array(1));
        await file.write(position, [Uint8Array.of(byte ^ 1 << bit)]);
        await file.sync();
        return `[${base + from}..${base + to}):  ${position}.b${bit}`;
      }),
    );
  },
});

async function blocksOf(share: ShareFile): Promise<[from: number, to: number]> {
  if (share.header.kind === "immutable") {
    const { blocks, unusedTree } = await chkLayoutOf(share);
    return [blocks, unusedTree];
  }
  const head = await mutableHeadOf(share);
  if (!head) throw new TahoeError("unsupported", "it is neither SDMF nor MDMF");
  return [head.blocksAt, head.version.format === "SDMF" ? head.privateKeyAt : head.blockTreeAt];
}
