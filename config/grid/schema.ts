// The JSON Schema of a grid file, for editors. `tahoe config check` has the last word.

import { ALL_KEYS, BACKUP_SECTION, backupKeysOf, type Key, OPEN_SECTIONS } from "../keys/keys.ts";
import { ZONE_NAME } from "../files/zones.ts";
import { BOOLEAN } from "../syntax/values.ts";
import { GRID_VERSION, GROUPS, NAME } from "./grid.ts";
import { UNIT_FIELDS } from "./layer.ts";
import { isFurlKey, serviceOf, takesSecret } from "./table.ts";
import { DROP_UPLOAD_ROOT } from "./unattended.ts";

const name = { type: "string", pattern: NAME.source };
const boolean = { enum: [true, false, "yes", "no", "on", "off", 1, 0] };
const ref = (definition: string) => ({ $ref: `#/definitions/${definition}` });
const only = (properties: object, more: object = {}) => ({
  type: ["object", "null"],
  properties,
  additionalProperties: false,
  ...more,
});

export function formatSchema(): string {
  const named = (description: string, ...kinds: string[]) => ({
    description,
    type: ["object", "null"],
    propertyNames: name,
    additionalProperties: { anyOf: kinds.map(ref) },
  });
  const peers = (description: string) => ({
    description,
    anyOf: [{ enum: ["all", "none"] }, { type: "string" }, { type: "array", items: name }],
  });
  const propertiesOf = (keys: readonly Key[]) =>
    Object.fromEntries(keys.map((key) => [key.name, schemaOf(key)]));
  const dropUploadRoot = { [DROP_UPLOAD_ROOT]: { anyOf: [{ type: "null" }, ref("root")] } };
  const sections = [...Map.groupBy(ALL_KEYS, (key) => key.section)].map(([section, keys]) => [
    section,
    only({ ...propertiesOf(keys), ...section === "drop_upload" && dropUploadRoot }),
  ]);
  const backups = [BACKUP_SECTION.source, only(propertiesOf(Object.values(backupKeysOf("NAME"))))];
  const openSections = OPEN_SECTIONS.map(({ pattern }) => [pattern.source, {
    type: ["object", "null"],
    additionalProperties: { anyOf: [ref("value"), ref("secret")] },
  }]);
  const unitFields = Object.entries(UNIT_FIELDS)
    .map(([field, { pattern }]) => [field, { type: "string", pattern: pattern.source }]);

  const schema = {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "Tahoe-LAFS grid file",
    ...only({
      version: { const: GRID_VERSION },
      age_recipients: {
        description: "The age public keys to which identities and secrets are encrypted.",
        type: ["array", "string", "null"],
        items: { type: "string", pattern: "^age1" },
      },
      directories: {
        description: "Directories whose keys are kept with the identities.",
        anyOf: [{ type: "array", items: name }, named("The same, by name.", "directory")],
      },
      defaults: only(Object.fromEntries(["all", ...GROUPS].map((group) => [group, ref("node")]))),
      introducers: named("Nodes through which the others find each other.", "node", "secret"),
      servers: named("Nodes that store shares.", "node", "outside"),
      gateways: named("Nodes that store and fetch files, and keep no shares.", "node"),
    }, { type: "object", required: ["version"] }),
    definitions: {
      node: only({
        host: { description: "The name or address that other nodes dial.", type: "string" },
        port: {
          description: "The port that they dial.",
          type: "integer",
          minimum: 1,
          maximum: 65535,
        },
        zone: ref("zone"),
        use_introducers: peers("The introducers that this node uses."),
        static_servers: peers("The servers that this node knows without an introducer."),
        aliases: {
          description: "Names for directories, as in `tahoe ls NAME:`.",
          type: ["object", "null"],
          additionalProperties: { anyOf: [{ type: "null" }, ref("root")] },
        },
        sftp_accounts: {
          description: "Who can log in to SFTP, by user name.",
          type: ["object", "null"],
          additionalProperties: only({
            key: { description: "The line in the user's .pub file.", type: "string" },
            root: ref("root"),
          }, { required: ["key", "root"] }),
        },
        unit: only(Object.fromEntries(unitFields), { description: "For its systemd unit." }),
        ...Object.fromEntries(sections),
      }, { patternProperties: Object.fromEntries([backups, ...openSections]) }),
      value: {
        type: ["string", "number", "boolean", "null", "array"],
        items: { type: ["string", "number"] },
      },
      secret: only({ secret: name }, { type: "object", required: ["secret"] }),
      outside: only({ secret: name, zone: ref("zone") }, { type: "object", required: ["secret"] }),
      zone: {
        description:
          "The site that a server is at. Servers of one zone are taken to fail together.",
        type: ["string", "number", "null"],
        pattern: ZONE_NAME.source,
      },
      directory: only({
        exists: { description: "It has been created, so no gateway may create it.", ...boolean },
      }),
      root: {
        description: "One of the file's directories, or the secret that holds a directory's cap.",
        oneOf: ["directory", "secret"].map((kind) =>
          only({ [kind]: name, read_only: boolean }, { type: "object", required: [kind] })
        ),
      },
      peer: only({ node: name }, { type: "object", required: ["node"] }),
    },
  };
  return `${JSON.stringify(schema, null, 2)}\n`;
}

function schemaOf(key: Key): object {
  const words = key.type.name.split(" or ");
  const plain = isFurlKey(key)
    ? { type: "null" }
    : key.type === BOOLEAN
    ? { enum: [...boolean.enum, null] }
    : words.length > 1 && words.every((word) => /^[\w-]+$/.test(word))
    ? { enum: [...words, null] }
    : ref("value");
  const fallback = key.default ? `; default ${key.default}` : "";
  return {
    description: `${key.meaning} (${key.type.name}${fallback})`,
    anyOf: [
      plain,
      ...takesSecret(key) ? [ref("secret")] : [],
      ...serviceOf(key) ? [ref("peer")] : [],
    ],
  };
}
