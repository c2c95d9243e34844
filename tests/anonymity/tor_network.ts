// Real Tors that can reach nothing: one with its network off, or a whole network on loopback.

import { join } from "node:path";
import type { Ports } from "../../tools/grid/ports.ts";
import { Daemon, runOk } from "../../tools/grid/process.ts";

/** Tor's arguments for `lines` and no other configuration. */
function configured(folder: string, lines: string[]): string[] {
  const torrc = join(folder, "torrc");
  Deno.writeTextFileSync(`${torrc}.defaults`, "");
  Deno.writeTextFileSync(torrc, [`DataDirectory ${folder}`, ...lines, ""].join("\n"));
  return ["tor", "--defaults-torrc", `${torrc}.defaults`, "-f", torrc];
}

export function startTor(folder: string, lines: string[]): Daemon {
  Deno.mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (!lines.some((line) => /^(DisableNetwork 1|DirAuthority .* 127\.0\.0\.1:)/.test(line))) {
    throw new Error("this Tor would dial the public network");
  }
  const socks = lines.some((line) => line.startsWith("SocksPort")) ? [] : ["SocksPort 0"];
  return new Daemon(configured(folder, [...socks, ...lines]), `${folder}.log`);
}

/** A program for --tor-executable that adds `lines` to whatever the node asks for. */
export function writeTorWrapper(path: string, lines: string[]): string {
  const options = lines.map((line) => line.replace(/^(\S+) (.*)$/, "--$1 '$2'")).join(" ");
  const script = `#!/bin/sh\n[ "$1" = --version ] && exec tor --version\n` +
    `echo $$ >"$0.pid"\nexec tor "$@" ${options}\n`;
  Deno.writeTextFileSync(path, script, { mode: 0o755 });
  return path;
}

/** Starts three authorities and four relays. Returns the lines that make a Tor their client. */
export async function startTorNetwork(folder: string, ports: Ports, stack: AsyncDisposableStack) {
  const common = ["TestingTorNetwork 1", "PathsNeededToBuildCircuits 0.67", "ClientUseIPv6 0"];
  const relays = Array.from({ length: 7 }, (_, i) => ({
    name: `relay${i}`,
    home: join(folder, `relay${i}`),
    orPort: ports.take(),
    dirPort: i < 3 ? ports.take() : 0,
  }));
  const authorities = relays.filter(({ dirPort }) => dirPort);
  common.push(
    ...await Promise.all(authorities.map(async ({ name, home, orPort, dirPort }) => {
      const keys = join(home, "keys");
      Deno.mkdirSync(keys, { recursive: true, mode: 0o700 });
      await runOk(
        ["tor-gencert", "--create-identity-key", "--passphrase-fd", "0", "-m", "12"]
          .concat("-a", `127.0.0.1:${dirPort}`),
        { cwd: keys, stdin: "\n" },
      );
      const offline = configured(home, ["DisableNetwork 1", `ORPort 127.0.0.1:${orPort}`]);
      await runOk([...offline, "--list-fingerprint"]);
      const certificate = Deno.readTextFileSync(join(keys, "authority_certificate"));
      const identity = /^fingerprint (\w+)/m.exec(certificate)[1];
      const fingerprint = Deno.readTextFileSync(join(home, "fingerprint")).trim().split(" ")[1];
      return `DirAuthority ${name} orport=${orPort} no-v2 v3ident=${identity} ` +
        `127.0.0.1:${dirPort} ${fingerprint}`;
    })),
  );
  for (const { name, home, orPort, dirPort } of relays) {
    stack.use(startTor(home, [
      ...common,
      `Nickname ${name}`,
      "Address 127.0.0.1",
      `ORPort 127.0.0.1:${orPort} IPv4Only`,
      "AssumeReachable 1",
      "ExitRelay 0",
      "ServerDNSDetectHijacking 0",
      "ServerDNSResolvConfFile /dev/null",
      "NumCPUs 1",
      ...(dirPort
        ? [
          `DirPort 127.0.0.1:${dirPort}`,
          "AuthoritativeDirectory 1",
          "V3AuthoritativeDirectory 1",
          "ContactInfo none",
          "TestingV3AuthInitialVotingInterval 20",
          "TestingV3AuthInitialVoteDelay 4",
          "TestingV3AuthInitialDistDelay 4",
          "V3AuthVotingInterval 20",
          "V3AuthVoteDelay 4",
          "V3AuthDistDelay 4",
          "TestingDirAuthVoteGuard *",
          "TestingDirAuthVoteHSDir *",
        ]
        : []),
    ]));
  }
  return common;
}
