// Every key of tahoe.cfg, declared once. Parsing, checking, writing and the reference come from here.

import { ALIAS_PATH, CALENDAR_PERIOD, PATTERNS } from "../syntax/backup_values.ts";
import { DAEMON_ENDPOINT } from "../syntax/daemon_endpoint.ts";
import { ENDPOINT, HINTS, TUB_ENDPOINTS, WEB_ENDPOINT } from "../syntax/endpoints.ts";
import {
  BOOLEAN,
  DATE,
  DURATION,
  FURL,
  integer,
  LIST,
  oneOf,
  PATH,
  SIZE,
  TEXT,
} from "../syntax/values.ts";
import { PERIOD, type ValueType } from "../syntax/values.ts";

/** Marks a key whose feature is not built. Its default passes; any other value is reported. */
export interface Unbuilt {
  readonly feature: string;
  readonly severity: "error" | "warning";
  /** What to do instead, where Python Tahoe-LAFS is not the answer. */
  readonly help?: string;
}

interface Declaration<T> {
  readonly type: ValueType<T>;
  /** As it would be written in tahoe.cfg. */
  readonly default?: string;
  readonly meaning: string;
  /** More, for the reference alone. */
  readonly note?: string;
  /** Left out of a written tahoe.cfg unless it is set, so that a grid compiles as it always has. */
  readonly isUnlisted?: boolean;
  /** For the same reason, what a written tahoe.cfg suggests for a key whose default has changed. */
  readonly listedAs?: string;
  readonly unbuilt?: Unbuilt;
}

export interface Key<T = unknown> extends Declaration<T> {
  readonly section: string;
  readonly name: string;
}

/** The key turns the feature on, so running without it would not be what was asked for. */
const asksFor = (feature: string, help?: string): Unbuilt => ({ feature, severity: "error", help });
/** The key only adjusts the feature, so the node can run without it. */
const adjusts = (feature: string): Unbuilt => ({ feature, severity: "warning" });

const SHARES = integer(1, 256);
const SECONDS = integer(0, 2 ** 31 - 1);
const PORT = integer(1, 65535);
const SNAPSHOTS = integer(0, 1_000_000);

// deno-fmt-ignore
export const KEYS = {
  node: section("node", {
    nickname: { type: TEXT, default: "",
      meaning: "The name that status pages and other nodes show for this one." },
    "web.port": { type: WEB_ENDPOINT,
      meaning: "Where the web API listens; ssl: serves HTTPS. Empty for no web API." },
    "web.static": { type: PATH, default: "public_html",
      meaning: "The folder served at /static." },
    "metrics.port": { type: WEB_ENDPOINT, isUnlisted: true,
      meaning: "Where /metrics and /health are served, and nothing else. Python refuses this key." },
    "tub.port": { type: TUB_ENDPOINTS,
      meaning: "Where this node listens for other nodes." },
    "tub.location": { type: HINTS,
      meaning: "The addresses at which other nodes dial this one. AUTO is those of this machine." },
    tempdir: { type: PATH, default: "tmp",
      meaning: "Where uploads wait, encrypted, until they are stored." },
    "reveal-IP-address": { type: BOOLEAN, default: "true",
      meaning: "If false, refuse any setting that would reveal this node's IP address." },
    "log_gatherer.furl": { type: FURL, unbuilt: asksFor("log gathering"),
      meaning: "The log gatherer that may read this node's log." },
    "timeout.keepalive": { type: SECONDS, default: "240",
      meaning: "Seconds of silence before a Foolscap connection is pinged." },
    "timeout.disconnect": { type: SECONDS,
      meaning: "Seconds of silence before a Foolscap connection is dropped." },
  }),
  client: section("client", {
    "shares.needed": { type: SHARES, default: "3",
      meaning: "How many shares it takes to rebuild a file stored from now on." },
    "shares.happy": { type: SHARES, default: "7",
      meaning: "How many different servers have to take shares for an upload to succeed." },
    "shares.total": { type: SHARES, default: "10",
      meaning: "How many shares are made of each file." },
    "shares.survive_zones": { type: integer(0, 255), default: "0", isUnlisted: true,
      meaning: "How many zones can be lost without losing what is stored. Python refuses this key.",
      note: "See [zones](../guides/zones.md)." },
    "shares._max_immutable_segment_size_for_testing": { type: integer(1, 2 ** 31 - 1),
      default: "1048576",
      meaning: "The largest segment of an immutable file, in bytes. Another size gives other caps." },
    "peers.preferred": { type: LIST, default: "",
      meaning: "IDs of the servers to try first, with commas between them." },
    "introducer.furl": { type: FURL,
      meaning: "The old way to name the introducer `default`; see private/introducers.yaml." },
    "helper.furl": { type: FURL,
      meaning: "The helper through which files are uploaded." },
    "stats_gatherer.furl": { type: FURL,
      meaning: "The stats gatherer to report to. A file of this name, beside tahoe.cfg, does too." },
    "mutable.format": { type: oneOf("sdmf", "mdmf"), default: "sdmf",
      meaning: "The format of new mutable files." },
    "mutable.needs_happy": { type: BOOLEAN, default: "false", isUnlisted: true,
      meaning: "Whether mutable files and directories need shares.happy too. Python refuses this key." },
    force_foolscap: { type: BOOLEAN, default: "false",
      meaning: "Reach servers by Foolscap even when they offer HTTPS." },
    "storage.plugins": { type: LIST, default: "", unbuilt: asksFor("plugin loading"),
      meaning: "Python plugins through which servers are reached." },
  }),
  storage: section("storage", {
    enabled: { type: BOOLEAN, default: "true",
      meaning: "Whether this node stores shares for others." },
    readonly: { type: BOOLEAN, default: "false",
      meaning: "Serve the shares that are here, and take no new ones." },
    reserved_space: { type: SIZE, default: "0",
      meaning: "Free disk space that shares may not use." },
    sizelimit: { type: SIZE,
      meaning: "The most that shares may take; it never deletes any. Python refuses this key." },
    storage_dir: { type: PATH, default: "storage",
      meaning: "Where shares are kept, from the node's directory." },
    anonymous: { type: BOOLEAN, default: "true", unbuilt: asksFor("plugin loading"),
      meaning: "If false, offer storage only through plugins." },
    plugins: { type: LIST, default: "", unbuilt: asksFor("plugin loading"),
      meaning: "Python plugins through which storage is offered." },
    force_foolscap: { type: BOOLEAN, default: "false",
      meaning: "Offer storage by Foolscap alone." },
    grid_management: { type: BOOLEAN, default: "false",
      meaning: "Announce the certificates of [grid_manager_certificates]." },
    debug_discard: { type: BOOLEAN, default: "false", unbuilt: asksFor("discarding shares"),
      meaning: "Accept shares and throw them away." },
    "expire.enabled": { type: BOOLEAN, default: "false",
      meaning: "Delete shares whose leases have all expired." },
    "expire.mode": { type: oneOf("age", "cutoff-date"), default: "age",
      meaning: "Whether leases expire by their age or at a date." },
    "expire.override_lease_duration": { type: DURATION,
      meaning: "How long a lease lasts in the age mode, in place of 31 days." },
    "expire.cutoff_date": { type: DATE,
      meaning: "In the cutoff-date mode, leases last renewed before this day expire." },
    "expire.immutable": { type: BOOLEAN, default: "true",
      meaning: "Whether immutable shares expire." },
    "expire.mutable": { type: BOOLEAN, default: "true",
      meaning: "Whether mutable shares expire." },
    "scrub.rate": { type: SIZE, default: "1MiB",
      meaning: "What the scrub reads in a second; 0 stops it. Python refuses this key." },
    "scrub.interval": { type: DURATION, default: "7 days",
      meaning: "The rest between two scrubs. Python refuses this key." },
  }),
  upkeep: section("upkeep", {
    enabled: { type: BOOLEAN, default: "false",
      meaning: "Whether this node renews leases, checks and repairs. Python refuses this section." },
    aliases: { type: LIST, default: "", listedAs: "tahoe",
      meaning: "The names in private/aliases whose trees are kept up, with commas between them.",
      note: "With none, all are, and every declared directory. The homes of SFTP accounts always are, and so are the aliases that backups go to, and the directory of drop-upload." },
    interval: { type: PERIOD, default: "1 day",
      meaning: "From the start of one round to the start of the next. At most 15 days." },
    verify_interval: { type: PERIOD, default: "30 days",
      meaning: "How often every byte of each file is verified. 0 for never." },
    bandwidth: { type: SIZE, default: "2 MB",
      meaning: "Bytes a second for verifying and repairing. 0 for no limit." },
    outage_wait: { type: PERIOD, default: "1 hour",
      meaning: "How long a server may be away before its shares are rebuilt elsewhere." },
  }),
  drop_upload: section("drop_upload", {
    enabled: { type: BOOLEAN, default: "false",
      meaning: "Whether this node uploads what is put in a folder. Python refuses this section.",
      note: "See [drop-upload](../guides/unattended.md#drop-upload)." },
    "local.directory": { type: PATH,
      meaning: "The folder. Its files go to the directory whose cap is in private/drop_upload_dircap." },
    quiet_period: { type: PERIOD, default: "5 seconds",
      meaning: "How long a file has to stay the same before it is uploaded." },
  }),
  helper: section("helper", {
    enabled: { type: BOOLEAN, default: "false",
      meaning: "Whether this node encodes and places files for other gateways." },
  }),
  sftpd: section("sftpd", {
    enabled: { type: BOOLEAN, default: "false",
      meaning: "Whether this node serves SFTP." },
    port: { type: ENDPOINT, default: "tcp:8022",
      meaning: "Where SFTP listens." },
    "accounts.file": { type: PATH,
      meaning: "The file of user names, public keys and root caps." },
    host_privkey_file: { type: PATH,
      meaning: "The private half of the SSH host key. Without it, the node makes one." },
    host_pubkey_file: { type: PATH,
      meaning: "The public half of the SSH host key." },
  }),
  connections: section("connections", {
    tcp: { type: oneOf("tcp", "tor", "disabled"), default: "tcp",
      meaning: "How tcp: hints are dialled." },
  }),
  tor: section("tor", {
    enabled: { type: BOOLEAN, default: "true",
      meaning: "If false, never use Tor." },
    "socks.port": { type: DAEMON_ENDPOINT,
      meaning: "The SOCKS port of a running Tor, as tcp:HOST:PORT." },
    "control.port": { type: DAEMON_ENDPOINT,
      meaning: "The control port of a running Tor." },
    launch: { type: BOOLEAN, default: "false",
      meaning: "Start a Tor for this node alone." },
    "tor.executable": { type: TEXT,
      meaning: "The Tor program to start." },
    onion: { type: BOOLEAN, default: "false",
      meaning: "Publish an onion service." },
    "onion.local_port": { type: PORT,
      meaning: "The loopback port to which the onion service forwards." },
    "onion.external_port": { type: PORT,
      meaning: "The onion service's own port." },
    "onion.private_key_file": { type: PATH,
      meaning: "The onion service's key." },
  }),
  i2p: section("i2p", {
    enabled: { type: BOOLEAN, default: "true",
      meaning: "If false, never use I2P." },
    "sam.port": { type: DAEMON_ENDPOINT,
      meaning: "The SAM port of a running I2P router." },
    launch: { type: BOOLEAN, default: "false",
      unbuilt: asksFor("launching an I2P router", "Python cannot either: run one, and set sam.port"),
      meaning: "Start an I2P router for this node alone." },
    "i2p.configdir": { type: PATH, unbuilt: adjusts("launching an I2P router"),
      meaning: "The router's configuration folder." },
    "i2p.executable": { type: TEXT, unbuilt: adjusts("launching an I2P router"),
      meaning: "The router program to start." },
    dest: { type: BOOLEAN, default: "false",
      meaning: "Publish an I2P destination." },
    "dest.port": { type: PORT,
      meaning: "The destination's port." },
    "dest.private_key_file": { type: PATH,
      meaning: "The destination's key." },
  }),
};

// deno-fmt-ignore
const BACKUP = {
  source: { type: PATH,
    meaning: "The folder that is backed up. Python refuses this section." },
  target: { type: ALIAS_PATH,
    meaning: "The directory that holds its Archives and Latest." },
  interval: { type: PERIOD, default: "1 day",
    meaning: "From the start of one backup to the start of the next." },
  exclude: { type: PATTERNS, default: "",
    meaning: "Patterns of names to leave out at any level, with commas between them." },
  exclude_path: { type: PATTERNS, default: "",
    meaning: "Patterns of paths from the source to leave out, with commas between them." },
  exclude_from: { type: PATH,
    meaning: "A file of patterns of names, one on each line. It is read at each run." },
  exclude_vcs: { type: BOOLEAN, default: "false",
    meaning: "Leave out the files of version control systems, such as .git." },
  exclude_caches: { type: BOOLEAN, default: "false",
    meaning: "Leave out what is in folders that have a CACHEDIR.TAG." },
  one_file_system: { type: BOOLEAN, default: "false",
    meaning: "Leave out what is mounted below the source." },
  ignore_timestamps: { type: BOOLEAN, default: "false",
    meaning: "Read and send every file, even if it seems unchanged." },
  trust_cache: { type: BOOLEAN, default: "false",
    meaning: "Do not look on the grid for what was sent or renewed in the last week." },
  keep_last: { type: SNAPSHOTS,
    meaning: "Keep so many of the newest snapshots. With no keep_ key, all are kept." },
  keep_daily: { type: SNAPSHOTS,
    meaning: "Keep the last snapshot of so many days." },
  keep_weekly: { type: SNAPSHOTS,
    meaning: "Keep the last snapshot of so many weeks." },
  keep_monthly: { type: SNAPSHOTS,
    meaning: "Keep the last snapshot of so many months." },
  keep_yearly: { type: SNAPSHOTS,
    meaning: "Keep the last snapshot of so many years." },
  keep_within: { type: CALENDAR_PERIOD,
    meaning: "Keep every snapshot that was made this long before the newest, or less." },
} satisfies Record<string, Declaration<unknown>>;

/** Not those of [backup.NAME], of which a node may have any number. */
export const ALL_KEYS: readonly Key[] = Object.values(KEYS).flatMap((keys) => Object.values(keys));

/** The name becomes a file's, and a label of metrics. */
export const BACKUP_SECTION = /^backup\.([a-z0-9][a-z0-9_-]{0,47})$/;

type BackupKeys = ReturnType<typeof section<typeof BACKUP>>;
const backupKeys = new Map<string, BackupKeys>();

/** Keys are told apart by identity, so a name always gives the same ones. */
export function backupKeysOf(name: string): BackupKeys {
  if (!backupKeys.has(name)) backupKeys.set(name, section(`backup.${name}`, BACKUP));
  return backupKeys.get(name)!;
}

/** Undefined for a section that is not in the table. */
export function keysOfSection(section: string): Key[] | undefined {
  const backup = BACKUP_SECTION.exec(section)?.[1];
  if (backup) return Object.values(backupKeysOf(backup));
  if (Object.hasOwn(KEYS, section)) return Object.values(KEYS[section as keyof typeof KEYS]);
}

/** `name` may be in any case. */
export function keyNamed({ section, name }: { section: string; name: string }): Key | undefined {
  const wanted = name.toLowerCase();
  return keysOfSection(section)?.find((key) => key.name.toLowerCase() === wanted);
}

/** `ALL_KEYS`, and then those of the backups among `sections`. */
export function keysWith(sections: Iterable<string>): Key[] {
  const backups = [...new Set(sections)].filter((section) => BACKUP_SECTION.test(section));
  return [...ALL_KEYS, ...backups.flatMap((section) => keysOfSection(section)!)];
}

/** The keys that a running node takes up on SIGHUP. The others need a restart. */
export const RELOADED_KEYS: readonly Key[] = [KEYS.client["introducer.furl"]];

/** Sections whose keys the operator names. */
export const OPEN_SECTIONS: readonly { pattern: RegExp; meaning?: string; unbuilt?: Unbuilt }[] = [
  {
    pattern: /^grid_managers$/,
    meaning:
      "Each value is the public key of a grid manager. New shares go only to servers that one of them has certified.",
  },
  {
    pattern: /^grid_manager_certificates$/,
    meaning: "Each value is the path of a certificate of this server.",
  },
  { pattern: /^storage(server|client)\.plugins\./, unbuilt: adjusts("plugin loading") },
];

function section<Declared extends Record<string, Declaration<unknown>>>(
  section: string,
  declared: Declared,
): { [Name in keyof Declared]: Declared[Name] & { section: string; name: string } } {
  const keys = Object.entries(declared).map(([name, key]) => [name, { ...key, section, name }]);
  return Object.fromEntries(keys);
}
