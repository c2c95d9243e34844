import { join } from "node:path";
import { GATHERER_FURL_FILE } from "../../../config/compile.ts";
import { createGathererDirectory } from "../../../config/output/create.ts";
import { KEYS } from "../../../config/keys/keys.ts";
import { formatFurl } from "../../../core/addresses.ts";
import { TahoeError } from "../../../base/errors.ts";
import {
  type Choice,
  compileChoices,
  printProblems,
  valuesToWrite,
  webPortChoice,
} from "../../creation/choices.ts";
import { defineCommand } from "../../syntax/command.ts";
import { CREATION_FLAGS } from "../../creation/creation.ts";
import { LISTENER_FLAGS, listenerOf } from "../../creation/listener_flags.ts";
import { namedDirectoryOf } from "../../places/node_directory.ts";

export const command = defineCommand({
  usage: "NODEDIR",
  arity: [0, 1],
  description:
    "Create a stats gatherer, which keeps the statistics of many nodes in stats.json.\n" +
    "Print its FURL, which they take as [client] stats_gatherer.furl.",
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
    const example = "tahoe create-stats-gatherer --hostname=HOST gatherer";
    const given = { basedir: flags.basedir, positional: args[0] };
    const directory = namedDirectoryOf(globals, given, { node: "a stats gatherer", example });
    if (!flags.hostname && !flags.port && !flags.location) {
      throw new TahoeError("usage", "a stats gatherer needs --hostname, or --location and --port", {
        hint: `give the name that nodes dial, as in \`${example}\``,
      });
    }
    const choices: Choice[] = [
      [KEYS.node.nickname, flags.nickname ?? "", "--nickname"],
      webPortChoice(flags.webport ?? "none"),
      ...listenerOf(flags),
    ];
    const { config, diagnostics } = compileChoices(directory, choices, "stats-gatherer");
    printProblems(diagnostics, globals);
    if (!config) return 1;

    const { furl } = await createGathererDirectory(config, valuesToWrite(choices));
    if (!globals.quiet) {
      console.error(`Stats gatherer created in ${directory}`);
      console.error(`Copy ${join(directory, GATHERER_FURL_FILE)} into each node's directory:`);
    }
    console.log(formatFurl(furl));
    return 0;
  },
});
