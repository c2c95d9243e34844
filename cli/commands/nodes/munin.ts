import { systemClock } from "../../../base/clock.ts";
import { withDeadline } from "../../../base/deadline.ts";
import { TahoeError } from "../../../base/errors.ts";
import {
  configLines,
  type Graph,
  gridGraphs,
  nodeGraphs,
  valueLines,
} from "../../../node/stats/munin.ts";
import { readReports, snapshotOf } from "../../../node/stats/reports.ts";
import { defineCommand, type Flags, type FlagValues, type Globals } from "../../syntax/command.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { print } from "../../terminal/print.ts";

/** Munin kills a plugin after ten seconds, and then nothing says why. */
const ANSWER_MILLISECONDS = 8000;

const FLAGS = {
  "node-url": { ...GATEWAY_FLAGS["node-url"], help: "the node (default: the node's node.url)" },
  "stats-file": { value: "FILE", help: "a gatherer's stats.json, for graphs of the whole grid" },
  name: { value: "NAME", help: "what the graphs' names start with (default: tahoe, tahoe_grid)" },
} as const satisfies Flags;

export const command = defineCommand({
  usage: "[config|fetch|autoconf]",
  arity: [0, 1],
  description: "Act as a Munin plugin that graphs one node, or every node of a stats gatherer.",
  flags: FLAGS,
  examples: [
    "tahoe munin --node-url=http://127.0.0.1:3456 config",
    "tahoe munin --stats-file=/var/lib/tahoe/gatherer/stats.json",
  ],

  async run({ flags, args, globals }) {
    const action = args[0] || "fetch";
    const { name = flags["stats-file"] === undefined ? "tahoe" : "tahoe_grid" } = flags;
    if (!["config", "fetch", "autoconf"].includes(action)) {
      throw new TahoeError("usage", "the action has to be config, fetch or autoconf");
    }
    if (!/^[a-z]\w*$/i.test(name)) {
      throw new TahoeError("usage", "--name takes a letter, then letters, digits and underscores");
    }
    if (flags["node-url"] !== undefined && flags["stats-file"] !== undefined) {
      throw new TahoeError("usage", "--node-url and --stats-file cannot both be used", {
        hint: "make a plugin for each",
      });
    }
    const graphs = graphsOf(flags, globals);
    if (action === "autoconf") {
      return await print(await graphs.then(() => "yes", (error) => `no (${error.message})`));
    }
    await print((action === "config" ? configLines : valueLines)(name, await graphs));
  },
});

async function graphsOf(flags: FlagValues<typeof FLAGS>, globals: Globals): Promise<Graph[]> {
  const file = flags["stats-file"];
  if (file !== undefined) return gridGraphs(await readReports(file), systemClock.now() / 1000);
  // Other plugins are configured with the address of the statistics themselves.
  const root = flags["node-url"]?.replace(/\/statistics\/?(\?t=json)?$/, "/");
  using gateway = await gatewayOf(globals, { "node-url": root });
  const json = await withDeadline(systemClock, ANSWER_MILLISECONDS, undefined, (signal) => {
    return gateway.json("statistics?t=json", { signal });
  });
  return nodeGraphs(snapshotOf(json));
}
