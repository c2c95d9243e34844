import { defineCommand } from "../../syntax/command.ts";
import { absolutePath } from "../../places/local_path.ts";
import { print } from "../../terminal/print.ts";
import { quoted } from "../../../base/quoting.ts";
import { describeChk, describeImmutableLeases } from "./dump_immutable.ts";
import { describeMutable } from "./dump_mutable.ts";
import { storageIndexAt, withShare } from "./stored_share.ts";

export const command = defineCommand({
  usage: "SHAREFILE",
  arity: [1, 1],
  description: "Print a share's encoding, hashes, leases and verify cap. It checks none of them.",
  flags: {
    offsets: { help: "also show where each section lies in the file" },
    "leases-only": { help: "of an immutable share, show only the leases" },
  },
  examples: ["tahoe debug dump-share ~/.tahoe/storage/shares/ab/abcdefghijklmnopqrstuvwxya/0"],

  async run({ args, flags: { offsets = false, "leases-only": isBrief } }) {
    const path = absolutePath(args[0]);
    const storageIndex = storageIndexAt(path);
    const lines = await withShare(path, async (share) => {
      const { header } = share;
      if (header.kind === "mutable") return describeMutable(share, header, storageIndex, offsets);
      const content = isBrief ? [] : await describeChk(share, storageIndex, offsets);
      return content.concat(await describeImmutableLeases(share));
    });
    await print([`share filename: ${quoted(path)}`, ...lines]);
  },
});
