// A Tor of the node's own, which ends when the node does, however that ends.

import { join } from "node:path";
import type { TorLaunch } from "../../../config/node_config.ts";
import { textOf } from "../../../base/bytes.ts";
import { type Clock, settlesWithin, sleep } from "../../../base/clock.ts";
import { withDeadline } from "../../../base/deadline.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import { orClose } from "../daemon.ts";
import { quotable } from "../quotable.ts";
import { Control } from "./control.ts";

/** Until its control port is open. Finding its way into the network comes later. */
const LAUNCH_MILLISECONDS = 60_000;
const POLL_MILLISECONDS = 50;
const EXIT_MILLISECONDS = 2000;
const KEPT_OUTPUT_LENGTH = 4096;

export interface TorSession {
  readonly control: Control;
  readonly lost: Promise<unknown>;
  close(): void;
}

export function spawnTor(executable: string, args: string[]): Deno.ChildProcess {
  try {
    return new Deno.Command(executable, { args, stdin: "null", stdout: "piped", stderr: "null" })
      .spawn();
  } catch (cause) {
    throw new TahoeError("unreachable", `cannot start Tor: ${messageOf(cause)}`, {
      hint: "install Tor, or name the program with --tor-executable or [tor] tor.executable",
      cause,
    });
  }
}

export async function launchTor(
  { executable, stateDirectory }: TorLaunch,
  clock: Clock,
  signal: AbortSignal,
): Promise<TorSession> {
  const [portFile, noTorrc] = ["control-port", "no-torrc"].map((n) => join(stateDirectory, n));
  await Deno.mkdir(stateDirectory, { recursive: true, mode: 0o700 });
  await Deno.remove(portFile).catch(() => {});
  await Deno.writeTextFile(noTorrc, "");
  const options = {
    DataDirectory: stateDirectory,
    SocksPort: "127.0.0.1:auto",
    ControlPort: "127.0.0.1:auto",
    ControlPortWriteToFile: portFile,
    CookieAuthentication: "1",
    Log: "warn stdout",
    // Tor polls for this process, which covers the time before TAKEOWNERSHIP.
    __OwningControllerProcess: String(Deno.pid),
  };
  const child = spawnTor(executable, [
    ...["--defaults-torrc", noTorrc, "-f", noTorrc],
    ...Object.entries(options).flatMap(([name, value]) => [`--${name}`, value]),
  ]);
  const complaint = lastComplaintOf(child);
  const stop = async (): Promise<void> => {
    for (const name of ["SIGTERM", "SIGKILL"] as const) {
      try {
        child.kill(name);
      } catch {
        // It has ended already.
      }
      if (await settlesWithin(clock, EXIT_MILLISECONDS, child.status)) return;
    }
  };
  let hasEnded = false;
  child.status.then(() => hasEnded = true);
  try {
    const control = await withDeadline(clock, LAUNCH_MILLISECONDS, signal, async (deadline) => {
      while (!hasEnded) {
        const text = await Deno.readTextFile(portFile).catch(() => "");
        const port = Number(/^PORT=127\.0\.0\.1:(\d+)\s/m.exec(text)?.[1]);
        if (port) return await Control.open({ host: "127.0.0.1", port }, clock, deadline);
        await sleep(clock, POLL_MILLISECONDS, deadline);
      }
      throw new TahoeError("unreachable", `Tor ended as it started: ${await complaint}`);
    });
    await orClose(control, signal, () => control.ask("TAKEOWNERSHIP"));
    return { control, lost: control.lost.finally(stop), close: () => control.close() };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function lastComplaintOf(child: Deno.ChildProcess): Promise<string> {
  let tail = "";
  for await (const chunk of child.stdout) tail = (tail + textOf(chunk)).slice(-KEPT_OUTPUT_LENGTH);
  const said = [...tail.matchAll(/\[(?:warn|err)\] (.*)/g)].slice(-2).map(([, text]) => text);
  return quotable(said.join(" ")) || `exit code ${(await child.status).code}`;
}
