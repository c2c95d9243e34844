// A systemd unit that gives a node what it needs, and little else.

import { resolve } from "node:path";
import { isWithin } from "../../base/paths.ts";
import { PATH } from "../syntax/values.ts";
import type { GridNode } from "./grid.ts";
import { listenersOf } from "./rules.ts";
import { isSwitchedOn } from "./table.ts";

// There is no MemoryDenyWriteExecute: the JIT and foreign calls need memory that is both.
const HARDENING = `NoNewPrivileges=yes
ProtectSystem=strict
PrivateDevices=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
LockPersonality=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service @pkey
SystemCallErrorNumber=EPERM
UMask=0077`;

export function unitNameOf(name: string): string {
  return `tahoe-${name}.service`;
}

/** The name and the `unit` fields were checked to need no quoting. Any other path is quoted. */
export function formatUnit({ name, group, unit, settings, config }: GridNode): string {
  const { directory, user, executable } = unit;
  const paths = settings.keys.filter(({ type }) => type === PATH).flatMap((key) => {
    const value = isSwitchedOn(settings, key.section) ? settings.get(key) : undefined;
    return typeof value === "string" ? { key, path: resolve(directory, value) } : [];
  });
  const folders = paths.filter(({ key }) => key.name.endsWith("dir")).map(({ path }) => path);
  const writable = [
    ...new Set([directory, ...folders.filter((path) => !isWithin(path, directory))]),
  ];
  const pemFiles = [config.web?.listen.tls, config.metrics?.tls]
    .flatMap((tls) => tls ? [tls.key, ...tls.certificates] : []);
  const used = [directory, executable, ...paths.map(({ path }) => path), ...pemFiles];
  const sources = (config.backups ?? []).map(({ source }) => source);
  const walked = config.dropUpload ? [...sources, config.dropUpload.directory] : sources;
  // What is hidden from a walk would be taken for an empty folder.
  const uses = (...roots: string[]) =>
    roots.some((root) =>
      used.some((path) => isWithin(path, root)) || walked.some((path) => isWithin(root, path))
    );
  const lowPort = listenersOf(settings).some(({ port }) => port > 0 && port < 1024);
  const capabilities = [
    ...lowPort ? ["CAP_NET_BIND_SERVICE"] : [],
    // Without it even root reads only its own files.
    ...sources.some((path) => !isWithin(path, directory)) ? ["CAP_DAC_READ_SEARCH"] : [],
  ].join(" ");
  const state = /^\/var\/lib\/(.+)/.exec(directory)?.[1];
  return [
    "# Written by `tahoe config compile`. Change the grid file, or add a drop-in.",
    "[Unit]",
    `Description=Tahoe-LAFS ${group.slice(0, -1)} ${name}`,
    "Wants=network-online.target",
    "After=network-online.target",
    `RequiresMountsFor=${writable.map(quoted).join(" ")}`,
    "",
    "[Service]",
    "Type=exec",
    `User=${user}`,
    `ExecStart=${executable} run --allow-stdin-close ${directory}`,
    "ExecReload=/bin/sh -c 'kill -HUP $$0' $MAINPID",
    "Restart=on-failure",
    "RestartSec=5",
    "LimitNOFILE=65536",
    ...(state ? [`StateDirectory=${state}`, "StateDirectoryMode=0700"] : []),
    "# The executable unpacks itself here.",
    `Environment=XDG_CACHE_HOME=${directory}/.cache`,
    `ReadWritePaths=${writable.map(quoted).join(" ")}`,
    `ProtectHome=${uses("/home", "/root", "/run/user") ? "read-only" : "yes"}`,
    `PrivateTmp=${uses("/tmp", "/var/tmp") ? "no" : "yes"}`,
    `CapabilityBoundingSet=${capabilities}`,
    `AmbientCapabilities=${capabilities}`,
    HARDENING,
    "",
    "[Install]",
    "WantedBy=multi-user.target",
    "",
  ].join("\n");
}

function quoted(path: string): string {
  return `"${path.replace(/["\\]/g, "\\$&").replaceAll("%", "%%")}"`;
}
