import { join } from "node:path";
import { compileAssignments } from "../config/compile.ts";
import { createIntroducerDirectory } from "../config/create.ts";
import { INTRODUCER_FURL_FILE } from "../config/introducer_identity.ts";
import { KEYS } from "../config/keys.ts";
import { formatFurl } from "../core/addresses.ts";
import { TahoeError } from "../core/errors.ts";
import { defineCommand } from "./command.ts";
import { LISTENER_FLAGS, listenersOf } from "./create_node.ts";
import { assignmentOf, type Choice, CREATION_FLAGS, printProblem } from "./creation.ts";
import { nodeDirectoryOf } from "./node_directory.ts";
import { OVERLAY_FLAGS, routeChoicesOf } from "./overlay_flags.ts";

export const command = defineCommand({
  usage: "NODEDIR",
  arity: [0, 1],
  description:
    "Creates an introducer, through which a grid's servers and gateways find each other.\n" +
    "Prints its FURL, which they take as --introducer.",
  flags: {
    ...LISTENER_FLAGS,
    listen: { ...LISTENER_FLAGS.listen, help: "any of tcp,tor,i2p (default: tcp)" },
    basedir: CREATION_FLAGS.basedir,
    nickname: CREATION_FLAGS.nickname,
    webport: { ...CREATION_FLAGS.webport, help: "where its status is served (default: none)" },
    "hide-ip": CREATION_FLAGS["hide-ip"],
    ...OVERLAY_FLAGS,
  },
  examples: [
    "tahoe create-introducer --hostname=intro.example.org introducer",
    "tahoe create-introducer --port=tcp:8097 --location=tcp:intro.example.org:8097 introducer",
  ],

  async run({ flags, args, globals }) {
    // ~/.tahoe is where every other command looks for a gateway.
    if ((args[0] ?? flags.basedir ?? globals["node-directory"]) === undefined) {
      throw new TahoeError("usage", "an introducer has no default directory", {
        hint: "name one, as in `tahoe create-introducer --hostname=HOST introducer`",
      });
    }
    if (flags.listen === "none") throw new TahoeError("usage", "an introducer has to listen");
    const directory = nodeDirectoryOf(globals, { basedir: flags.basedir, positional: args[0] });
    const { webport = "none" } = flags;
    const listeners = await listenersOf(flags);
    const choices: Choice[] = [
      [KEYS.node.nickname, flags.nickname ?? "", "--nickname"],
      [KEYS.node["web.port"], webport.toLowerCase() === "none" ? "" : webport, "--webport"],
      ...routeChoicesOf(flags),
      ...listeners.choices,
    ];
    const assignments = choices.flatMap(assignmentOf);
    const compiled = compileAssignments(directory, assignments, { file: "tahoe" }, "introducer");
    for (const diagnostic of compiled.diagnostics) {
      if (diagnostic.severity === "error" || !globals.quiet) printProblem(diagnostic);
    }
    if (!compiled.config) return 1;

    const values = choices.flatMap(([key, text]) =>
      text === undefined ? [] : [[key, text.trim()] as const]
    );
    const { furl } = await createIntroducerDirectory(
      compiled.config,
      new Map(values),
      listeners.files,
    );
    if (!globals.quiet) {
      console.error(`Introducer created in ${directory}`);
      console.error(
        `Whoever has this FURL can join the grid. It is in ${
          join(directory, INTRODUCER_FURL_FILE)
        }:`,
      );
    }
    console.log(formatFurl(furl));
    return 0;
  },
});
