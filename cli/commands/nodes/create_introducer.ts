import { join } from "node:path";
import { createIntroducerDirectory } from "../../../config/output/create.ts";
import { INTRODUCER_FURL_FILE } from "../../../config/identity/introducer_identity.ts";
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
import { LISTENER_FLAGS, listenersOf } from "../../creation/listener_flags.ts";
import { namedDirectoryOf } from "../../places/node_directory.ts";
import { OVERLAY_FLAGS, routeChoicesOf } from "../../creation/overlay_flags.ts";

export const command = defineCommand({
  usage: "NODEDIR",
  arity: [0, 1],
  description:
    "Create an introducer, through which a grid's servers and gateways find each other.\n" +
    "Print its FURL, which they take as --introducer.",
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
    const directory = namedDirectoryOf(globals, { basedir: flags.basedir, positional: args[0] }, {
      node: "an introducer",
      example: "tahoe create-introducer --hostname=HOST introducer",
    });
    if (flags.listen === "none") throw new TahoeError("usage", "an introducer has to listen");
    const listeners = await listenersOf(flags);
    const choices: Choice[] = [
      [KEYS.node.nickname, flags.nickname ?? "", "--nickname"],
      webPortChoice(flags.webport ?? "none"),
      ...routeChoicesOf(flags),
      ...listeners.choices,
    ];
    const { config, diagnostics } = compileChoices(directory, choices, "introducer");
    printProblems(diagnostics, globals);
    if (!config) return 1;

    const values = valuesToWrite(choices);
    const { furl } = await createIntroducerDirectory(config, values, listeners.files);
    if (!globals.quiet) {
      console.error(`Introducer created in ${directory}`);
      const path = join(directory, INTRODUCER_FURL_FILE);
      console.error(`Whoever has this FURL can join the grid. It is in ${path}:`);
    }
    console.log(formatFurl(furl));
    return 0;
  },
});
