// [backup.NAME] and [drop_upload]: the rules between their keys, and what they need of the machine.

import { join, resolve } from "node:path";
import { messageOf, TahoeError } from "../../base/errors.ts";
import { isWithin } from "../../base/paths.ts";
import { authorityOf, parseCap } from "../../core/caps.ts";
import { readAliases } from "../files/aliases.ts";
import { unlessMalformed } from "../files/directories_file.ts";
import { DROP_UPLOAD_CAP_FILE, readDropUploadCap } from "../files/drop_upload_cap.ts";
import { backupKeysOf, type Key, KEYS } from "../keys/keys.ts";
import { labelOf, type Settings } from "../keys/settings.ts";
import type { Report } from "../diagnostic.ts";
import type { BackupConfig, DropUploadConfig, KeepRules, NodeConfig } from "../node_config.ts";
import { broken, type RuleContext } from "./rule_context.ts";

const { enabled: ENABLED, "local.directory": FOLDER, quiet_period: QUIET } = KEYS.drop_upload;
/** The coarsest times that a file system keeps. A change within them may not show. */
const LEAST_QUIET_SECONDS = 2;

export function backupsOf(context: RuleContext): BackupConfig[] {
  if (context.kind !== "client") return [];
  const backups = [...context.settings.backups.keys()]
    .flatMap((name) => backupOf(context, name) ?? []);
  const byTarget = Map.groupBy(backups, ({ target }) => [target.alias, ...target.path].join("/"));
  for (const [first, second] of byTarget.values()) {
    if (!second) continue;
    const keys = [second, first].map(({ name }) => backupKeysOf(name).target);
    const message = `the backups "${first.name}" and "${second.name}" have the same target`;
    broken(context, keys, "conflict", message, {
      help: "give each a directory of its own, or their snapshots are taken for one another's",
    });
  }
  return backups;
}

function backupOf(context: RuleContext, name: string): BackupConfig | undefined {
  const [{ directory, settings, report }, keys] = [context, backupKeysOf(name)];
  const examples = [[keys.source, "/home"], [keys.target, `ALIAS:backups/${name}`]] as const;
  for (const [key, example] of examples) {
    if (settings.placeOf(key) || !settings.areValid(key)) continue;
    report.error(
      settings.backups.get(name)!,
      "missing-key",
      `[${key.section}] has no ${key.name}`,
      {
        help: `add a line like ${key.name} = ${example}`,
      },
    );
  }
  if (settings.get(keys.interval) === 0) {
    broken(context, [keys.interval], "bad-value", `${labelOf(keys.interval)} cannot be 0`, {
      help: "write it like 1 day",
    });
  }
  if (settings.get(keys.exclude).some((pattern) => pattern.includes("/"))) {
    const message = `${labelOf(keys.exclude)} matches names, and no name has a slash`;
    broken(context, [keys.exclude], "bad-value", message, {
      help: `put patterns with paths in ${keys.exclude_path.name}`,
    });
  }
  const [source, target] = [folderOf(context, keys.source), settings.get(keys.target)];
  const [keep, excludeFrom] = [keepRulesOf(context, name), settings.get(keys.exclude_from)];
  if (!source || !target) return;
  return {
    name,
    source,
    target,
    intervalMilliseconds: 1000 * settings.get(keys.interval),
    excludeNames: settings.get(keys.exclude),
    excludePaths: settings.get(keys.exclude_path),
    excludeFrom: excludeFrom ? resolve(directory, excludeFrom) : undefined,
    excludesVcs: settings.get(keys.exclude_vcs),
    excludesCaches: settings.get(keys.exclude_caches),
    staysOnFileSystem: settings.get(keys.one_file_system),
    ignoresTimestamps: settings.get(keys.ignore_timestamps),
    trustsCache: settings.get(keys.trust_cache),
    keep,
  };
}

function keepRulesOf(context: RuleContext, name: string): KeepRules | undefined {
  const [{ settings }, keys] = [context, backupKeysOf(name)];
  const written = Object.values<Key>(keys)
    .filter((key) => key.name.startsWith("keep_") && settings.placeOf(key));
  if (written.length === 0) return;
  const counts = {
    last: settings.get(keys.keep_last),
    daily: settings.get(keys.keep_daily),
    weekly: settings.get(keys.keep_weekly),
    monthly: settings.get(keys.keep_monthly),
    yearly: settings.get(keys.keep_yearly),
  };
  const within = settings.get(keys.keep_within);
  if (![...Object.values(counts), ...Object.values(within ?? {})].some(Boolean)) {
    broken(context, written, "bad-value", `the keep rules of [backup.${name}] keep nothing`, {
      help: "raise one, or remove them all to keep every snapshot",
    });
  }
  return { ...counts, within };
}

export function dropUploadOf(context: RuleContext): DropUploadConfig | undefined {
  const { kind, settings } = context;
  if (kind !== "client") return;
  if (!settings.get(ENABLED)) {
    if (!settings.placeOf(FOLDER) || settings.placeOf(ENABLED)) return;
    const message = "drop-upload is set up, but is not switched on";
    return void broken(context, [FOLDER, ENABLED], "suspicious", message, {
      severity: "warning",
      help: "add enabled = true to [drop_upload]",
    });
  }
  if (settings.get(QUIET) < LEAST_QUIET_SECONDS) {
    broken(context, [QUIET], "bad-value", `${labelOf(QUIET)} is too short to see every change`, {
      help: `write ${LEAST_QUIET_SECONDS} seconds or more`,
    });
  }
  if (!settings.placeOf(FOLDER)) {
    const message = "drop-upload is on, but has no local.directory";
    broken(context, [ENABLED, FOLDER], "missing-key", message, {
      help: "add a line like local.directory = /srv/inbox",
    });
  }
  const directory = folderOf(context, FOLDER);
  return directory ? { directory, quietMilliseconds: 1000 * settings.get(QUIET) } : undefined;
}

/** A node that stored its own files would give away its keys, and store its shares again and again. */
function folderOf(context: RuleContext, key: Key<string>): string | undefined {
  const { directory, settings } = context;
  const text = settings.get(key);
  if (text === undefined) return;
  const path = resolve(directory, text);
  const inner = ["private", settings.get(KEYS.storage.storage_dir), settings.get(KEYS.node.tempdir)]
    .map((folder) => resolve(directory, folder));
  // A tempdir such as /tmp is not the node's alone.
  if (![directory, ...inner].includes(path) && !isWithin(path, inner[0])) return path;
  broken(context, [key], "conflict", `${labelOf(key)} is one of the node's own folders`, {
    help: "name another; one that holds the node's directory will do, and that is left out",
  });
}

/** None of this keeps a node from starting: an alias is made through it, and a disk may come later. */
export async function checkUnattendedFiles(
  { directory, backups = [], dropUpload }: NodeConfig,
  settings: Settings,
  report: Report,
): Promise<void> {
  const need = async (key: Key, path: string, kind: "folder" | "file"): Promise<void> => {
    const problem = await Deno.stat(path).then(
      ({ isDirectory }) => isDirectory !== (kind === "folder") && `it is not a ${kind}`,
      messageOf,
    );
    if (!problem) return;
    report.warning(settings.placeOf(key)!, "unreadable", `${labelOf(key)}: ${problem}`, {
      help: "the node starts, and `tahoe health` reports a failure until this is mended",
    });
  };
  const aliases = backups.length > 0 ? await readAliases(directory).catch(() => {}) : undefined;
  for (const { name, source, excludeFrom, target: { alias } } of backups) {
    const keys = backupKeysOf(name);
    await need(keys.source, source, "folder");
    if (excludeFrom) await need(keys.exclude_from, excludeFrom, "file");
    const cap = unlessMalformed(() => parseCap(aliases?.get(alias) ?? ""));
    if (cap?.isDirectory && authorityOf(cap) === "write") continue;
    const message = `the node has no alias "${alias}" with a directory's write cap`;
    report.warning(settings.placeOf(keys.target)!, "suspicious", message, {
      help:
        `make it with \`tahoe create-alias\` or \`tahoe add-alias\`; the backup fails until then`,
    });
  }
  if (!dropUpload) return;
  await need(FOLDER, dropUpload.directory, "folder");
  await readDropUploadCap(directory).catch((error) => {
    if (!(error instanceof TahoeError)) throw error;
    const place = { file: join(directory, DROP_UPLOAD_CAP_FILE) };
    report.warning(place, "unreadable", error.message, { help: error.hint });
  });
}
