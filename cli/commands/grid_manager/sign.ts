import { TahoeError } from "../../../base/errors.ts";
import { formatCertificate, signCertificate } from "../../../core/grid_certificate.ts";
import { defineCommand } from "../../syntax/command.ts";
import { print } from "../../terminal/print.ts";
import { certificateFiles, openManager, serverNamed, writeFile } from "./manager.ts";

/** As in Python. A certificate cannot be revoked. */
const MAX_DAYS = 5 * 365;

export const command = defineCommand({
  usage: "NAME DAYS",
  arity: [2, 2],
  description: "Print a certificate for a storage server that lasts DAYS days, and keep a copy.",
  flags: {},
  examples: ["tahoe grid-manager --config manager sign s1 90 > s1.cert"],
  async run({ flags, args: [name, text] }) {
    const days = /^\d+$/.test(text) ? Number(text) : 0;
    if (days < 1 || days > MAX_DAYS) {
      throw new TahoeError("usage", `DAYS has to be a whole number from 1 to ${MAX_DAYS}`);
    }
    using manager = await openManager(flags);
    const expires = Date.now() + days * 86_400_000;
    const json = formatCertificate(
      signCertificate(manager.key, serverNamed(manager, name), expires),
    );
    // The copy comes first, so that none is given out that `list` does not show.
    if (manager.directory) {
      await writeFile((await certificateFiles(manager.directory, name)).next, json);
    }
    await print(json);
  },
});
