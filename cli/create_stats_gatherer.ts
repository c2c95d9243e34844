import { join } from "node:path";
import { compileAssignments, GATHERER_FURL_FILE } from "../config/compile.ts";
import { createGathererDirectory } from "../config/create.ts";
import { KEYS } from "../config/keys.ts";
import { formatFurl } from "../core/addresses.ts";
import { TahoeError } from "../core/errors.ts";
import { defineCommand } from "./command.ts";
import { LISTENER_FLAGS, listenerOf } from "./create_node.ts";
import { assignmentOf, type Choice, CREATION_FLAGS, printProblem } from "./creation.ts";
import { nodeDirectoryOf } from "./node_directory.ts";

export const command = defineCommand({
  usage: "NODEDIR",
  arity: [0, 1],
  description:
    "Creates a stats gatherer, which keeps the statistics of many nodes in stats.json.\n" +
    "Prints its FURL, which they take as [client] stats_gatherer.furl.",
  flags: {
    hostname: LISTENER_FLAGS.hostname,
    port: LISTENER_FLAGS.port,
    location: LISTENER_FLAGS.location,
    basedir: CREATION_FLAGS.basedir,
    nickname: CREATION_FLAGS.nickname,
    webport: { ...CREATION_FLAGS.webport, help: "where its page is served (default: none)" },
  },
  examples: [
    "tahoe create-stats-gatherer --hostname=stats.example.org gatherer",
    "tahoe create-stats-gatherer --port=tcp:1234 --location=tcp:stats.example.org:1234 gatherer",
  ],

  async run({ flags, args, globals }) {
    const hint = "as in `tahoe create-stats-gatherer --hostname=HOST gatherer`";
    // ~/.tahoe is where every other command looks for a gateway.
    if ((args[0] ?? flags.basedir ?? globals["node-directory"]) === undefined) {
      throw new TahoeError("usage", "a stats gatherer has no default directory", {
        hint: `name one, ${hint}`,
      });
    }
    if (!flags.hostname && !flags.port && !flags.location) {
      throw new TahoeError("usage", "a stats gatherer needs --hostname, or --location and --port", {
        hint: `give the name that nodes dial, ${hint}`,
      });
    }
    const directory = nodeDirectoryOf(globals, { basedir: flags.basedir, positional: args[0] });
    const { webport = "none" } = flags;
    const choices: Choice[] = [
      [KEYS.node.nickname, flags.nickname ?? "", "--nickname"],
      [KEYS.node["web.port"], webport.toLowerCase() === "none" ? "" : webport, "--webport"],
      ...listenerOf(flags),
    ];
    const assignments = choices.flatMap(assignmentOf);
    const whole = { file: "tahoe" };
    const { config, diagnostics } = compileAssignments(
      directory,
      assignments,
      whole,
      "stats-gatherer",
    );
    for (const diagnostic of diagnostics) {
      if (diagnostic.severity === "error" || !globals.quiet) printProblem(diagnostic);
    }
    if (!config) return 1;

    const values = new Map(choices.map(([key, text = ""]) => [key, text.trim()]));
    const { furl } = await createGathererDirectory(config, values);
    if (!globals.quiet) {
      console.error(`Stats gatherer created in ${directory}`);
      console.error(`Copy ${join(directory, GATHERER_FURL_FILE)} into each node's directory:`);
    }
    console.log(formatFurl(furl));
    return 0;
  },
});
