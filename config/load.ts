// Reads a node's directory for the compiler. It changes nothing there.

import { join, resolve } from "node:path";
import { fileFailure, messageOf, systemCodeOf, TahoeError } from "../base/errors.ts";
import { type Compiled, compileNode, CONFIG_FILE, SERVERS_FILE, SOURCE_FILES } from "./compile.ts";
import { Report } from "./diagnostic.ts";
import { checkCutoff } from "./rules/expiry_rules.ts";
import { checkStaticServers, loadCertificates } from "./rules/grid_management.ts";
import { readIfPresent } from "./files/node_files.ts";
import { checkPermissions } from "./rules/permissions.ts";
import { checkSftpFiles } from "./rules/sftp_rules.ts";

export async function loadNodeConfig(path: string): Promise<Compiled> {
  const directory = resolve(path);
  const names = await namesIn(directory);
  const report = new Report();
  const files = new Map<string, Uint8Array>();
  for (const name of SOURCE_FILES) {
    const file = join(directory, name);
    try {
      const bytes = await readIfPresent(file);
      if (bytes) files.set(name, bytes);
    } catch (error) {
      if (name === CONFIG_FILE) throw error;
      report.error({ file }, "unreadable", messageOf((error as TahoeError).cause ?? error));
    }
  }
  if (!files.has(CONFIG_FILE)) {
    throw notANode(`${directory} is not a node's directory: it has no ${CONFIG_FILE}`);
  }
  await checkPermissions(directory, files.get(CONFIG_FILE)!, report);
  const { config, settings } = compileNode({ directory, names, files }, report);
  if (config?.sftp) await checkSftpFiles(config.sftp, report);
  const [managers, now] = [config?.client.gridManagers ?? [], Date.now()];
  const certificates = settings &&
    await loadCertificates(directory, settings, managers, report, now);
  if (config) checkStaticServers(config, join(directory, SERVERS_FILE), report, now);
  if (config && settings) checkCutoff(config, settings, report, now);
  const whole = config && certificates?.length ? { ...config, certificates } : config;
  return { config: report.failed ? undefined : whole, settings, diagnostics: report.diagnostics };
}

async function namesIn(directory: string): Promise<string[]> {
  try {
    return await Array.fromAsync(Deno.readDir(directory), ({ name }) => name);
  } catch (error) {
    const code = systemCodeOf(error);
    if (code === "ENOENT") throw notANode(`there is no node at ${directory}: it does not exist`);
    if (code === "ENOTDIR") throw notANode(`${directory} is a file, not a node's directory`);
    throw fileFailure(`read ${directory}`, error);
  }
}

function notANode(message: string): TahoeError {
  return new TahoeError("config", message, {
    hint: "name another directory, or make a node with `tahoe create-client` or `create-node`",
  });
}
