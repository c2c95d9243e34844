// Scheduled backups and drop-upload in a grid file: where they lead, which only the grid file knows.

import type { Report } from "../diagnostic.ts";
import { DROP_UPLOAD_CAP_FILE } from "../files/drop_upload_cap.ts";
import { backupKeysOf, KEYS } from "../keys/keys.ts";
import type { Settings } from "../keys/settings.ts";
import { closestTo } from "../../base/spelling.ts";
import type { YamlPath } from "../syntax/yaml_file.ts";
import type { Layer, Reader } from "./block.ts";
import type { DeclaredNode, DeclaredRoot, Group } from "./grid.ts";
import { readRoot, ROOT_HELP } from "./roots.ts";

/** A key of `drop_upload` that compiles to a file of its own, and not to a line of tahoe.cfg. */
export const DROP_UPLOAD_ROOT = "upload.dircap";

export function readDropUploadRoot(
  reader: Reader,
  layer: Layer,
  given: unknown,
  path: YamlPath,
): void {
  const root = given === null ? null : readRoot(reader, given, path);
  if (root?.isReadOnly) {
    const place = reader.yaml.placeOf([...path, "read_only"], "key");
    reader.report.error(place, "conflict", "drop-upload has to write to its directory", {
      help: "remove read_only",
    });
  }
  if (root === undefined) layer.unsure = true;
  else layer.dropUploadRoot = root;
}

/** As with aliases, `defaults.all`, the first layer, gives no cap to a server. */
export function mergeDropUploadRoot(
  { group, settings, unsure }: { group: Group; settings: Settings; unsure: boolean },
  layers: readonly Layer[],
  report: Report,
): DeclaredRoot | undefined {
  const { enabled } = KEYS.drop_upload;
  if (group === "introducers" || !settings.get(enabled)) return;
  const root = layers.slice(group === "gateways" ? 0 : 1)
    .findLast(({ dropUploadRoot }) => dropUploadRoot !== undefined)?.dropUploadRoot;
  if (!root && !unsure) {
    const message = `drop-upload has no ${DROP_UPLOAD_ROOT}, so ${DROP_UPLOAD_CAP_FILE} ` +
      "has to be written by hand";
    report.warning(settings.placeOf(enabled)!, "missing-key", message, { help: ROOT_HELP });
  }
  return root ?? undefined;
}

export function checkBackupTargets(nodes: readonly DeclaredNode[], report: Report): void {
  const owners = new Map<string, string>();
  for (const { name: node, config, aliases, settings } of nodes) {
    for (const { name, target: { alias, path } } of config?.backups ?? []) {
      const [root, place] = [aliases.get(alias), settings.placeOf(backupKeysOf(name).target)!];
      if (!root) {
        const guess = closestTo(alias, aliases.keys());
        const message = `the alias "${alias}" is not declared, so it has to be added by hand`;
        report.warning(place, "suspicious", message, {
          help: guess
            ? `did you mean "${guess}"?`
            : `add "aliases: { ${alias}: { directory: NAME } }"`,
        });
        continue;
      }
      if (root.isReadOnly) {
        report.error(place, "conflict", `the alias "${alias}" is read-only`, {
          help: "a backup has to write to its target: remove read_only, or use another alias",
        });
      }
      const [id, owner] = [[root.kind, root.name, ...path].join("/"), `"${name}" of "${node}"`];
      const rival = owners.get(id);
      if (!rival) owners.set(id, owner);
      else {
        report.error(place, "conflict", `the backups ${rival} and ${owner} have the same target`, {
          help: "give each a directory of its own, or their snapshots are taken for one another's",
        });
      }
    }
  }
}
