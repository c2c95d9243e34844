import { resolve } from "node:path";
import { formatDiagnostic } from "../../../config/diagnostic.ts";
import { loadNodeConfig } from "../../../config/load.ts";
import type { NodeConfig } from "../../../config/node_config.ts";
import type { Settings } from "../../../config/keys/settings.ts";
import { messageOf } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { APPLICATION_VERSION } from "../../../core/version.ts";
import { offerReloading } from "../../../node/services/lock.ts";
import { startGatherer } from "../../../node/services/gatherer.ts";
import { startIntroducer, startNode } from "../../../node/node.ts";
import { writeWhenPossible } from "../../../node/services/start_files.ts";
import { defineCommand } from "../../syntax/command.ts";
import { openLog, sparingLog } from "../../daemon/log_file.ts";
import { nodeDirectoryOf } from "../../places/node_directory.ts";
import { Reloader } from "../../daemon/reloader.ts";
import { stackOf } from "../../terminal/report.ts";
import { RunLog, warningOnce, withDestinations } from "../../daemon/run_log.ts";
import { stdout } from "../../terminal/stdio.ts";
import { whenAskedToStop } from "../../daemon/stop_request.ts";

/** A stop that takes longer has hung. Every acknowledged write is on disk, so exiting is safe. */
const STOP_DEADLINE_MS = 20_000;

const STARTERS = {
  client: startNode,
  introducer: startIntroducer,
  "stats-gatherer": startGatherer,
};

export const command = defineCommand({
  usage: "[NODEDIR]",
  arity: [0, 1],
  description: "Check a node's configuration, then run it in the foreground and log to stdout.\n" +
    "SIGTERM or SIGINT stops it, and so does the end of a pipe on stdin.\n" +
    "SIGHUP makes it read its lists of servers and introducers again.",
  flags: {
    basedir: { short: "C", value: "DIR", help: "the node to run (default: ~/.tahoe)" },
    "allow-stdin-close": { help: "keep running when a pipe on stdin ends" },
    verbose: { short: "v", help: "log debugging events too" },
    logfile: { short: "l", value: "FILE", help: "append the log to FILE in NODEDIR; - is stdout" },
    pidfile: { value: "FILE", help: "keep the process ID in FILE in NODEDIR while running" },
    nodaemon: { short: "n", hidden: true, help: "a node always runs in the foreground" },
  },
  examples: ["tahoe run", "tahoe run /var/lib/tahoe/storage"],

  async run({ flags, args, globals }) {
    const directory = nodeDirectoryOf(globals, { basedir: flags.basedir, positional: args[0] });
    const reloader = new Reloader();
    const stopRequest = whenAskedToStop({
      watchStdin: !flags["allow-stdin-close"],
      onHangup: () => reloader.request(),
    });
    const { config, settings, diagnostics } = await loadNodeConfig(directory);
    for (const diagnostic of diagnostics) console.error(formatDiagnostic(diagnostic));
    if (!config || !settings) return 1;

    const { logfile = "-", pidfile, verbose } = flags;
    const sink = logfile === "-"
      ? stdout
      : await sparingLog(() => openLog(resolve(directory, logfile)), stdout);
    const runLog = await withDestinations(
      new RunLog(sink, { verbose }),
      globals["eliot-destination"],
    );
    logUnexpectedErrors(runLog.log);
    try {
      return await serve({
        config,
        settings,
        log: warningOnce(runLog.log, config.directory),
        stopRequest,
        reloader,
        pidfile: pidfile && resolve(directory, pidfile),
      });
    } finally {
      await runLog.flush();
    }
  },
});

interface Service {
  readonly config: NodeConfig;
  readonly settings: Settings;
  readonly log: Log;
  readonly stopRequest: Promise<string>;
  readonly reloader: Reloader;
  readonly pidfile?: string;
}

async function serve(service: Service): Promise<number> {
  const { config, settings, log, stopRequest, reloader, pidfile } = service;
  log("info", `${APPLICATION_VERSION} starting in ${config.directory}`);
  const node = await STARTERS[config.kind](config, { log });
  const writingPid = !pidfile ? undefined : await writeWhenPossible(
    pidfile,
    () => Deno.writeTextFile(pidfile, `${Deno.pid}\n`),
    log,
  ).catch(async (error) => {
    await node.stop();
    throw error;
  });
  using _offer = await offerReloading(config.directory).catch((error) => {
    log("warning", `\`tahoe config apply\` will not signal this node: ${messageOf(error)}`);
    return undefined;
  });
  reloader.attach({ directory: config.directory, settings, reload: node.reload, log });
  // Supervisors wait for these two words.
  log("info", `${config.kind} running${node.webUrl ? `; the web API is at ${node.webUrl}` : ""}`);

  log("info", `stopping: ${await stopRequest}`);
  const late = `still not stopped after ${STOP_DEADLINE_MS / 1000} s; exiting`;
  const problem = await Promise.race([
    node.stop().then(() => undefined, (error) => `stopped, but ${messageOf(error)}`),
    new Promise<string>((resolve) => setTimeout(resolve, STOP_DEADLINE_MS, late)),
  ]);
  await writingPid?.[Symbol.asyncDispose]();
  if (pidfile) await Deno.remove(pidfile).catch(() => {});
  log(problem ? "error" : "info", problem ?? "stopped");
  return problem ? 1 : 0;
}

/** One failed request or connection must not take the node's other work down with it. */
function logUnexpectedErrors(log: Log): void {
  const report = (event: Event, error: unknown): void => {
    event.preventDefault();
    log("error", `internal error; please report it: ${stackOf(error)}`);
  };
  addEventListener("unhandledrejection", (event) => report(event, event.reason));
  addEventListener("error", (event) => report(event, event.error));
}
