import { join } from "node:path";
import { fromBase32 } from "../../../core/base32.ts";
import { TahoeError } from "../../../base/errors.ts";
import { KEY_SIZE } from "../../../core/keys.ts";
import { defineCommand } from "../../syntax/command.ts";
import { print } from "../../terminal/print.ts";
import { quotedIfNeeded } from "../../../base/quoting.ts";
import { namesIn, shareDirectoryOf } from "./share_directory.ts";

export const command = defineCommand({
  usage: "STORAGE_INDEX NODEDIR...",
  arity: [1, Infinity],
  description: "Print the path of each share of one file in these nodes' directories.",
  flags: {},
  examples: ["tahoe debug find-shares abcdefghijklmnopqrstuvwxya grid/server*"],

  async run({ args: [bucket, ...nodes] }) {
    if (!fromBase32(bucket, KEY_SIZE)) {
      throw new TahoeError("usage", "a storage index is 26 characters of lower-case base32", {
        hint: "`tahoe debug dump-cap CAP` prints a file's storage index",
      });
    }
    for (const node of nodes) {
      const directory = join(await shareDirectoryOf(node), bucket.slice(0, 2), bucket);
      await print((await namesIn(directory)).map((name) => quotedIfNeeded(join(directory, name))));
    }
  },
});
