import { join } from "node:path";
import { INTRODUCERS_FILE } from "../../../config/compile.ts";
import { INTRODUCER_FURL_FILE } from "../../../config/identity/introducer_identity.ts";
import { KEYS } from "../../../config/keys/keys.ts";
import { loadNodeConfig } from "../../../config/load.ts";
import type { NodeConfig } from "../../../config/node_config.ts";
import { readIfPresent } from "../../../config/files/node_files.ts";
import { formatFurl, type Furl, parseFurl } from "../../../core/addresses.ts";
import { textOf } from "../../../base/bytes.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import { throughWormhole } from "../../../node/wormhole/wormhole.ts";
import {
  type Choice,
  compileChoices,
  gatewayChoices,
  printProblems,
} from "../../creation/choices.ts";
import { defineCommand, type Flags, type FlagValues } from "../../syntax/command.ts";
import { untilInterrupted } from "../../terminal/interruption.ts";
import { advise, greet, MAX_NICKNAME_LENGTH, relayOf } from "../../creation/invitation.ts";
import { nodeDirectoryOf } from "../../places/node_directory.ts";
import { withRoutes } from "../../creation/passing_dial.ts";

const FLAGS = {
  "shares-needed": { value: "N", help: "shares that rebuild a file (default: this node's)" },
  "shares-happy": {
    value: "N",
    help: "servers that an upload has to reach (default: this node's)",
  },
  "shares-total": { value: "N", help: "shares made of each file (default: this node's)" },
} as const satisfies Flags;

export const command = defineCommand({
  usage: "NICKNAME",
  arity: [1, 1],
  description:
    "Print a code that works once, and wait. Whoever gives it to `create-client --join`\n" +
    "or `create-node --join` gets this grid's introducer, its encoding, and NICKNAME.",
  flags: FLAGS,
  examples: [
    "tahoe invite laptop",
    "tahoe -d introducer invite --shares-needed=2 --shares-happy=3 --shares-total=4 laptop",
  ],
  async run({ flags, args, globals }) {
    const relay = relayOf(globals);
    const { config, diagnostics } = await loadNodeConfig(nodeDirectoryOf(globals));
    printProblems(diagnostics, { quiet: true });
    const invited = config && compileInvited(config, args[0], flags);
    if (!config || !invited) return 1;
    const invitation = {
      "shares-needed": invited.client.needed,
      "shares-happy": invited.client.happy,
      "shares-total": invited.client.total,
      nickname: invited.nickname,
      introducer: formatFurl(await introducerOf(config)),
    };

    const say = (text: string) => globals.quiet || console.error(text);
    const showCode = (code: string): void => {
      console.log(`Invite Code for client: ${code}`);
      say("Waiting for `tahoe create-client --join CODE`. Ctrl-C withdraws the code.");
    };
    say(`Connecting to ${relay.url}`);
    return await untilInterrupted("the invitation is withdrawn", async (signal) => {
      await withRoutes(
        config.routes,
        (dial) =>
          throughWormhole({ ...relay, dial, showCode, signal }, async (wormhole) => {
            await greet(wormhole, "inviter");
            await wormhole.send(invitation);
          }),
      ).catch(advise);
      say("Completed successfully");
      return 0;
    });
  },
});

/** The gateway that the invitation describes, so that nothing is sent that a joiner would refuse. */
function compileInvited(
  { directory, client }: NodeConfig,
  nickname: string,
  flags: FlagValues<typeof FLAGS>,
): NodeConfig | undefined {
  if (nickname.length > MAX_NICKNAME_LENGTH) {
    throw new TahoeError("usage", `NICKNAME is longer than ${MAX_NICKNAME_LENGTH} characters`);
  }
  const choices: Choice[] = [
    [KEYS.node.nickname, nickname, "NICKNAME"],
    ...gatewayChoices("invite"),
    ...(["needed", "happy", "total"] as const).map((name): Choice => [
      KEYS.client[`shares.${name}`],
      flags[`shares-${name}`] ?? String(client[name]),
      `--shares-${name}`,
    ]),
  ];
  const compiled = compileChoices(directory, choices);
  printProblems(compiled.diagnostics, { quiet: true });
  return compiled.config;
}

/** An invitation has room for one introducer: the first. The node may be running, so this only reads. */
async function introducerOf({ kind, directory, introducers }: NodeConfig): Promise<Furl> {
  if (introducers.length > 0) return introducers[0].furl;
  const path = join(directory, INTRODUCER_FURL_FILE);
  const bytes = await readIfPresent(path);
  if (!bytes) {
    throw new TahoeError("config", `the node in ${directory} has no introducer to pass on`, {
      hint: kind === "introducer"
        ? `run it once, which writes ${INTRODUCER_FURL_FILE}`
        : `list one in ${INTRODUCERS_FILE}, or name the introducer's directory with -d`,
    });
  }
  try {
    return parseFurl(textOf(bytes).trim());
  } catch (error) {
    throw isKind(error, "malformed")
      ? new TahoeError("config", `${path} is ${error.message}`)
      : error;
  }
}
