import { join } from "node:path";
import { CONFIG_FILE } from "../../../config/compile.ts";
import { Report } from "../../../config/diagnostic.ts";
import {
  CERTIFICATES_SECTION,
  doubtAbout,
  nodeIdIn,
} from "../../../config/rules/grid_management.ts";
import { readIni } from "../../../config/syntax/ini.ts";
import { withAssignment } from "../../../config/syntax/ini_edit.ts";
import { readIfPresent } from "../../../config/files/node_files.ts";
import { decodeSource, type SourceText } from "../../../config/syntax/source.ts";
import { textOf } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { formatCertificate, parseCertificate } from "../../../core/grid_certificate.ts";
import { defineCommand } from "../../syntax/command.ts";
import { nodeDirectoryOf } from "../../places/node_directory.ts";
import { readSmallInput } from "../grid_manager/input.ts";
import { writeFile } from "../grid_manager/manager.ts";

export const command = defineCommand({
  usage: "",
  arity: [0, 0],
  description: "Copy a grid manager's certificate into a storage server's directory, and list\n" +
    "it in tahoe.cfg. The server announces it from its next start.",
  flags: {
    name: { short: "n", value: "NAME", help: "what to call the certificate" },
    filename: { short: "f", value: "FILE", help: "the certificate, or - for stdin" },
  },
  examples: ["tahoe -d s1 admin add-grid-manager-cert --name=main --filename=s1.cert"],
  async run({ flags: { name, filename }, globals }) {
    if (!name || !filename) throw new TahoeError("usage", "--name and --filename are both needed");
    if (!/^\w[\w.-]{0,99}$/.test(name)) {
      throw new TahoeError("usage", "--name takes letters, digits and . _ -");
    }
    const directory = nodeDirectoryOf(globals);
    const source = await readConfig(join(directory, CONFIG_FILE));
    const certificate = parseCertificate(await readSmallInput(filename));
    const [ownId, now] = [await nodeIdIn(directory), Date.now()];
    const doubt = doubtAbout(certificate, ownId, now);
    if (certificate.expires <= now || (ownId && ownId !== certificate.serverId)) {
      throw new TahoeError("config", `the certificate ${doubt}`, { hint: "nothing was changed" });
    }

    const listed = readIni(source, new Report()).assignments
      .filter(({ section }) => section === CERTIFICATES_SECTION);
    const path = join(directory, `${name}.cert`);
    const content = `${formatCertificate(certificate)}\n`;
    const present = await readIfPresent(path);
    // The same file, unlisted, is what an interrupted run leaves.
    const isTaken = present && textOf(present) !== content;
    if (isTaken || listed.some((entry) => entry.name === name.toLowerCase())) {
      throw new TahoeError("conflict", `there is already a certificate called "${name}"`, {
        hint: "choose another name: a server can have several",
      });
    }
    const announced = withAssignment(source, "storage", "grid_management", "true");
    const { lines } = withAssignment(announced, CERTIFICATES_SECTION, name, `${name}.cert`);
    await writeFile(path, content);
    const target = await Deno.realPath(source.path);
    const { mode } = await Deno.stat(target);
    await writeFile(target, `${lines.join("\n")}\n`, (mode ?? 0o644) & 0o777);
    if (globals.quiet) return;
    console.error(`Certificates now listed: ${listed.length + 1}. Restart the node to use them.`);
  },
});

async function readConfig(path: string): Promise<SourceText> {
  const bytes = await readIfPresent(path);
  if (!bytes) throw new TahoeError("config", `there is no node: ${path} does not exist`);
  const report = new Report();
  const source = decodeSource({ path, bytes }, report);
  if (source) readIni(source, report);
  if (source && !report.failed) return source;
  throw new TahoeError("config", `cannot edit ${path}: ${report.diagnostics[0].message}`, {
    hint: "`tahoe config check` shows where",
  });
}
