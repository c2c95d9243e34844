// What older releases had, and what to do about each now.

const NO_SHELL = "remove it: nodes no longer have a debugging shell";
const NO_KEY_GENERATOR = "remove it: nodes make their own keys";
const NO_SYNC = "remove it: folder synchronisation is now a separate program, magic-folder";

const moveTo = (key: string): string => `put its value in tahoe.cfg as ${key}, and delete the file`;
const replaceBy = (line: string): string => `write ${line} in tahoe.cfg, and delete the file`;

export const RETIRED_SECTIONS: ReadonlyMap<string, string> = new Map([
  ["ftpd", "remove it: FTP gave way to SFTP, in [sftpd]"],
  ["magic_folder", NO_SYNC],
]);

/** By `section key`. */
export const RETIRED_KEYS: ReadonlyMap<string, { help: string; harmless?: boolean }> = new Map([
  ["node ssh.port", { help: NO_SHELL }],
  ["node ssh.authorized_keys_file", { help: NO_SHELL }],
  ["node advertised_ip_addresses", { help: "list the addresses in tub.location" }],
  // Python still accepts this one, and ignores it.
  ["client key_generator.furl", { help: NO_KEY_GENERATOR, harmless: true }],
  ["sftpd accounts.url", { help: "list the accounts in the file that accounts.file names" }],
  ["drop_upload upload.dircap", { help: "put the cap in private/drop_upload_dircap" }],
]);

/** Files of one value each, in the node's directory, from before there was a tahoe.cfg. */
export const RETIRED_FILES: ReadonlyMap<string, string> = new Map([
  ["nickname", moveTo("[node] nickname")],
  ["webport", moveTo("[node] web.port")],
  ["keepalive_timeout", moveTo("[node] timeout.keepalive")],
  ["disconnect_timeout", moveTo("[node] timeout.disconnect")],
  ["log_gatherer.furl", moveTo("[node] log_gatherer.furl")],
  ["advertised_ip_addresses", moveTo("[node] tub.location")],
  ["introducer.furl", "put its value in private/introducers.yaml, and delete the file"],
  ["helper.furl", moveTo("[client] helper.furl")],
  ["key_generator.furl", NO_KEY_GENERATOR],
  ["no_storage", replaceBy("[storage] enabled = false")],
  ["readonly_storage", replaceBy("[storage] readonly = true")],
  ["sizelimit", moveTo("[storage] sizelimit")],
  ["debug_discard_storage", replaceBy("[storage] debug_discard = true")],
  ["run_helper", replaceBy("[helper] enabled = true")],
]);
