// Programs that tests need and that only the system's package manager can supply.

import { run, runOk } from "./grid/process.ts";

/** Debian packages, each with a shell command that succeeds when it is not needed. */
const DEBIAN_PACKAGES: Readonly<Record<string, string>> = {
  "git-annex": "command -v git-annex",
  "python3-venv": "python3 -c 'import ensurepip'",
  age: "command -v age",
  chromium: "command -v chromium",
  curl: "command -v curl",
  duplicity: "command -v duplicity",
  fish: "command -v fish",
  gcc: "command -v gcc",
  "libc6-dev": "test -f /usr/include/dlfcn.h",
  "munin-node": "test -x /usr/sbin/munin-run",
  "openssh-client": "command -v sftp",
  prometheus: "command -v promtool",
  time: "test -x /usr/bin/time",
  tor: "command -v tor",
  rclone: "command -v rclone",
  restic: "command -v restic",
  systemd: "command -v systemd-analyze",
  zsh: "command -v zsh",
};

/** Only their tools are wanted. Each has a service of its own name, which Debian would start. */
const DAEMONS = ["munin-node", "prometheus", "i2pd", "tor"];
const START_POLICY = "/usr/sbin/policy-rc.d";

const INSTALL_TIMEOUT = 900_000;

export async function installSystemPackages(packages = DEBIAN_PACKAGES): Promise<void> {
  const missing: string[] = [];
  for (const [name, probe] of Object.entries(packages)) {
    if (!await succeeds(probe)) missing.push(name);
  }
  if (missing.length === 0) return;
  if (Deno.uid() !== 0 || !await succeeds("command -v apt-get")) {
    throw new Error(
      `the tests need system packages that are missing: ${missing.join(", ")}\n` +
        `hint: on Debian or Ubuntu, run \`sudo apt-get install ${missing.join(" ")}\``,
    );
  }
  console.log(`Installing ${missing.join(", ")}`);
  const options = { env: { DEBIAN_FRONTEND: "noninteractive" }, timeout: INSTALL_TIMEOUT };
  await runOk(["apt-get", "update"], options);
  await using undo = new AsyncDisposableStack();
  await holdBack(DAEMONS.filter((name) => missing.includes(name)), undo);
  await runOk(["apt-get", "install", "--yes", "--no-install-recommends", ...missing], options);
}

/** Keeps `daemons` from starting during the installation, and at the next boot. */
async function holdBack(daemons: readonly string[], undo: AsyncDisposableStack): Promise<void> {
  if (daemons.length === 0) return;
  // A machine that has a policy of its own keeps it.
  if (!await Deno.lstat(START_POLICY).catch(() => false)) {
    await Deno.writeTextFile(START_POLICY, "#!/bin/sh\nexit 101\n", { mode: 0o755 });
    undo.defer(() => Deno.remove(START_POLICY));
  }
  for (const name of daemons) {
    undo.defer(async () => void await run(["/usr/sbin/update-rc.d", name, "disable"]));
  }
}

async function succeeds(command: string): Promise<boolean> {
  return (await run(["/bin/sh", "-c", command])).code === 0;
}
