// [sftpd]: the rules between its keys, and the files that they name.

import { resolve } from "node:path";
import { messageOf, type TahoeError } from "../../base/errors.ts";
import { loadAccounts } from "../files/accounts_file.ts";
import type { Report } from "../diagnostic.ts";
import { KEYS } from "../keys/keys.ts";
import type { SftpConfig } from "../node_config.ts";
import { readIfPresent } from "../files/node_files.ts";
import { broken, type RuleContext } from "./rule_context.ts";

const {
  enabled: ENABLED,
  "accounts.file": ACCOUNTS,
  host_privkey_file: PRIVATE_KEY,
  host_pubkey_file: PUBLIC_KEY,
} = KEYS.sftpd;

export function sftpOf(context: RuleContext): SftpConfig | undefined {
  const { kind, directory, settings } = context;
  if (kind !== "client" || !settings.get(ENABLED)) return;
  const [accountsFile, hostKeyFile, hostPublicKeyFile] = [ACCOUNTS, PRIVATE_KEY, PUBLIC_KEY]
    .map((key) => settings.get(key)).map((path) => path && resolve(directory, path));
  if (hostPublicKeyFile && !hostKeyFile) {
    const message = "[sftpd] has a host_pubkey_file, but no host_privkey_file";
    broken(context, [PUBLIC_KEY, PRIVATE_KEY], "missing-key", message, {
      help: "name both, or neither for a key that the node makes",
    });
  }
  if (accountsFile) {
    return { listen: settings.get(KEYS.sftpd.port), accountsFile, hostKeyFile, hostPublicKeyFile };
  }
  broken(context, [ENABLED, ACCOUNTS], "missing-key", "SFTP is on, but has no accounts.file", {
    help: "add accounts.file = private/accounts, and list the users there; " +
      "a grid file can have sftp_accounts instead",
  });
}

export async function checkSftpFiles(sftp: SftpConfig, report: Report): Promise<void> {
  await loadAccounts(sftp.accountsFile, report);
  for (const file of [sftp.hostKeyFile, sftp.hostPublicKeyFile]) {
    try {
      if (!file || await readIfPresent(file)) continue;
      report.error({ file }, "unreadable", "[sftpd] names this host key, and it does not exist", {
        help: "make it with ssh-keygen, or remove both host key lines and the node makes one",
      });
    } catch (error) {
      report.error({ file: file! }, "unreadable", messageOf((error as TahoeError).cause ?? error));
    }
  }
}
