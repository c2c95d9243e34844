// Starts a node as a process of its own, and stops whichever process runs one.

import { dirname, join } from "node:path";
import { isUnwritable, takesWrites } from "../../base/system/durable.ts";
import { textOf } from "../../base/bytes.ts";
import { sleep, systemClock } from "../../base/clock.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";
import { holderOf } from "../../node/services/lock.ts";
import { startTimeOf } from "../../base/system/processes.ts";
import type { Invocation } from "../syntax/command.ts";
import { openLog } from "./log_file.ts";
import { nodeDirectoryOf } from "../places/node_directory.ts";

const POLL_MS = 25;
const START_WAIT_MS = 120_000;
/** Longer than a node gives itself before it exits regardless. */
const STOP_WAIT_MS = 60_000;
const LOG_PIECE_BYTES = 64 * 1024;
const RUNNING = /^\S+ info +(?:client|introducer|stats-gatherer) running\b/m;

export const BASEDIR_FLAG = {
  basedir: { short: "C", value: "DIR", help: "the node (default: ~/.tahoe)" },
} as const;

export async function existingNodeOf(
  { flags, args, globals }: Invocation<typeof BASEDIR_FLAG>,
): Promise<string> {
  const directory = nodeDirectoryOf(globals, { basedir: flags.basedir, positional: args[0] });
  await Deno.stat(join(directory, "tahoe.cfg")).catch((cause) => {
    if (!(cause instanceof Deno.errors.NotFound)) throw cause;
    throw new TahoeError("not-found", `there is no node in ${directory}`, {
      hint: "make one with `tahoe create-node` or `tahoe create-client`",
    });
  });
  return directory;
}

/** Resolves to what to tell the user, once the node runs. */
export async function startInBackground(
  directory: string,
  globalFlags: readonly string[] = [],
): Promise<string> {
  const holder = await holderOf(directory);
  if (holder) {
    const message = `the node in ${directory} is already running, as process ${holder}`;
    throw new TahoeError("conflict", message, { hint: "`tahoe restart` restarts it" });
  }
  const logPath = join(directory, "logs", "twistd.log");
  const log = await openLog(logPath, { read: true, makeDirectory: true }).catch((error) => {
    if (!isUnwritable(error)) throw error;
    return undefined;
  });
  using _ = log;
  await log?.seek(0, Deno.SeekMode.End);
  // What a node cannot write to its --logfile it prints, and we have to hear that it runs.
  const isPiped = !log || !await takesWrites(dirname(logPath));
  const run = [...thisProgram(), ...globalFlags, "run", directory];
  // Only a shell can give the child a file for its output. It gets the paths as arguments.
  const script = isPiped ? 'exec "$@" "--logfile=$0" 2>&1' : 'exec "$@" >>"$0" 2>&1';
  const child = new Deno.Command("/bin/sh", {
    args: ["-c", script, logPath, ...run],
    cwd: directory,
    stdin: "null",
    stdout: isPiped ? "piped" : "null",
    stderr: "null",
    detached: true,
  }).spawn();
  let said = "";
  if (isPiped) {
    child.stdout.pipeTo(new WritableStream({ write: (bytes) => void (said += textOf(bytes)) }));
  }
  let exit: Deno.CommandStatus | undefined;
  child.status.then((status) => exit = status);

  const piece = new Uint8Array(LOG_PIECE_BYTES);
  for (const deadline = performance.now() + START_WAIT_MS; performance.now() < deadline;) {
    await sleep(systemClock, POLL_MS);
    const ended = exit;
    for (let count; (count = await log?.read(piece));) said += textOf(piece.subarray(0, count));
    if (ended) {
      if (said) console.error(said.trimEnd());
      const how = ended.signal ?? `exit code ${ended.code}`;
      throw new TahoeError("io", `the node in ${directory} did not start (${how})`);
    }
    // The words could be those of a node that another `start` launched at the same moment.
    if (RUNNING.test(said) && await holderOf(directory) === child.pid) {
      if (isPiped) {
        console.error(
          `tahoe: warning: the disk of ${logPath} is full or read-only, so the log is lost for now`,
        );
      }
      return `The node in ${directory} is running as process ${child.pid}; its log is ${logPath}`;
    }
  }
  throw new TahoeError(
    "io",
    `process ${child.pid} is still starting after ${START_WAIT_MS / 1000} s`,
    {
      hint: `see ${logPath}; \`tahoe stop\` stops it`,
    },
  );
}

/** Resolves, once the process is gone, to what to tell the user; to undefined if there was none. */
export async function stopIfRunning(directory: string): Promise<string | undefined> {
  const pid = await holderOf(directory);
  if (!pid) return undefined;
  try {
    Deno.kill(pid, "SIGTERM");
  } catch (cause) {
    if (!(cause instanceof Deno.errors.NotFound)) {
      throw new TahoeError("io", `cannot stop process ${pid}: ${messageOf(cause)}`, { cause });
    }
  }
  for (const deadline = performance.now() + STOP_WAIT_MS; performance.now() < deadline;) {
    if (await startTimeOf(pid) === undefined && await isLetGo(directory)) {
      return `The node in ${directory} has stopped`;
    }
    await sleep(systemClock, POLL_MS);
  }
  throw new TahoeError("io", `process ${pid} has not stopped after ${STOP_WAIT_MS / 1000} s`, {
    hint: `\`kill -9 ${pid}\` ends it`,
  });
}

/** A process counts as gone a moment before its last thread lets go of its lock. */
function isLetGo(directory: string): Promise<boolean> {
  return holderOf(directory).then(() => true, () => false);
}

function thisProgram(): string[] {
  if (Deno.build.standalone) return [Deno.execPath()];
  const launcher = Deno.env.get("TAHOE_EXECUTABLE");
  if (launcher && !Deno.mainModule.endsWith(".ts")) return [launcher];
  return [Deno.execPath(), "run", "--allow-all", "--quiet", Deno.mainModule];
}
