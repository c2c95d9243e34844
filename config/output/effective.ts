// The configuration that a node would run with, and where each part came from. Secrets are masked.
// Names and paths are as they were written, so whoever prints them has to make them printable.

import { join, resolve } from "node:path";
import { formatFurl } from "../../core/addresses.ts";
import { authorityOf } from "../../core/caps.ts";
import { redact } from "../../core/redact.ts";
import { INTRODUCERS_FILE, SERVERS_FILE } from "../compile.ts";
import { masked } from "../diagnostic.ts";
import { DIRECTORIES_FILE } from "../files/directories_file.ts";
import { idsByZone } from "../files/zones.ts";
import { type Key, KEYS } from "../keys/keys.ts";
import type { NodeConfig, NodeKind } from "../node_config.ts";
import type { Settings } from "../keys/settings.ts";
import { isFreeText, PATH } from "../syntax/values.ts";

export type Origin = "default" | { readonly file: string; readonly line?: number };

export interface EffectiveSetting {
  readonly section: string;
  readonly key: string;
  /** As tahoe.cfg would hold it. Null if the key is not set and has no default. */
  readonly text: string | null;
  /** A boolean or a number (bytes, seconds) as such, a path in full, and otherwise the text. */
  readonly value: string | number | boolean | null;
  readonly origin: Origin;
}

export interface EffectiveConfig {
  readonly directory: string;
  readonly kind: NodeKind;
  readonly settings: readonly EffectiveSetting[];
  readonly servers: readonly { id: string; nickname: string; furl: string; origin: Origin }[];
  /** The IDs of each zone's servers. Absent when there is none. */
  readonly zones?: Readonly<Record<string, readonly string[]>>;
  readonly introducers: readonly { name: string; furl: string; origin: Origin }[];
  /** Absent when it has none. */
  readonly directories?: readonly {
    name: string;
    access: string;
    creates: boolean;
    origin: Origin;
  }[];
}

export function effectiveConfigOf(config: NodeConfig, settings: Settings): EffectiveConfig {
  const { directory, kind } = config;
  const originOf = (key: Key): Origin => {
    const place = settings.placeOf(key);
    return place ? { file: place.file, line: place.span?.line } : "default";
  };
  const settingOf = (key: Key): EffectiveSetting => {
    const [written, parsed] = [settings.textOf(key), settings.get(key)];
    const text = written === undefined
      ? null
      : isFreeText(key.type)
      ? redact(written)
      : masked(written.replaceAll("\n", " "));
    const value = typeof parsed === "boolean" || typeof parsed === "number"
      ? parsed
      : key.type === PATH && text !== null
      ? resolve(directory, text)
      : text;
    return { section: key.section, key: key.name, text, value, origin: originOf(key) };
  };
  const applies = ({ section }: Key) =>
    kind === "client" || !/^(client|storage|helper|sftpd|drop_upload|backup\..+)$/.test(section);
  const OLD_WAY = KEYS.client["introducer.furl"];
  return {
    directory,
    kind,
    settings: settings.keys.filter(applies).map(settingOf),
    servers: config.staticServers.map(({ id, nickname, furl }) => ({
      id: redact(id),
      nickname: redact(nickname),
      furl: masked(formatFurl(furl)),
      origin: { file: join(directory, SERVERS_FILE) },
    })),
    zones: config.zones &&
      Object.fromEntries(
        [...idsByZone(config.zones)].map(([zone, ids]) => [zone, ids.map(redact)]),
      ),
    introducers: config.introducers.map(({ petname, furl }) => ({
      name: redact(petname),
      furl: masked(formatFurl(furl)),
      origin: petname === "default" && settings.get(OLD_WAY)
        ? originOf(OLD_WAY)
        : { file: join(directory, INTRODUCERS_FILE) },
    })),
    directories: config.directories?.map(({ name, cap, privateKey }) => ({
      name: redact(name),
      access: authorityOf(cap),
      creates: privateKey !== undefined,
      origin: { file: join(directory, DIRECTORIES_FILE) },
    })),
  };
}
