import { secretNamesIn } from "../../../config/grid/directories.ts";
import { type Grid, NAME, NAME_RULE } from "../../../config/grid/grid.ts";
import { Keyring } from "../../../config/grid/keyring.ts";
import { nodesToRotate, rotate } from "../../../config/grid/rotate.ts";
import { adviceAfter } from "../../../config/grid/rotation_advice.ts";
import { soleValueOf } from "../../../config/syntax/source.ts";
import { concat, totalLength } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { closestTo } from "../../../base/spelling.ts";
import { defineCommand } from "../../syntax/command.ts";
import { stdin } from "../../terminal/stdio.ts";
import { checkedGrid, SECRET_FLAGS, secretsOptionsOf } from "./grid_file.ts";

/** Far above any FURL or server entry. */
const MAX_SECRET_SIZE = 1024 * 1024;

export const command = defineCommand({
  usage: "GRIDFILE",
  arity: [1, 1],
  description: "Makes an identity for each node and a key for each directory that has none, and\n" +
    "records them in the lock file. One that exists is never replaced. Swissnums can be, in three\n" +
    "stages: --rotate, then with --switch, then with --finish. Apply each before the next.",
  flags: {
    ...SECRET_FLAGS,
    set: {
      value: "NAME",
      help: "instead, store stdin as the secret NAME, or adopt it as that directory's cap",
    },
    replace: { help: "let --set replace a secret" },
    reencrypt: { help: "instead, store everything again for today's age_recipients" },
    rotate: {
      value: "NAME",
      repeatable: true,
      help:
        "instead, start replacing the swissnums of a node, or of all `servers` or `introducers`",
    },
    switch: { help: "let --rotate give out the new swissnum" },
    finish: { help: "let --rotate end the overlap, so that the old swissnum is refused" },
  },
  examples: [
    "tahoe config secrets grid.yaml",
    "tahoe config secrets grid.yaml --set friends < introducer.furl",
    "tahoe config secrets grid.yaml --reencrypt --age-identity ~/.config/age/key.txt",
    "tahoe config secrets grid.yaml --rotate s1",
  ],

  async run({ flags, args: [path], globals }) {
    for (const rivals of [["set", "reencrypt", "rotate"], ["switch", "finish"]] as const) {
      const [first, second] = rivals.filter((name) => flags[name] !== undefined);
      if (second) throw new TahoeError("usage", `--${first} cannot be used with --${second}`);
    }
    if ((flags.switch || flags.finish) && !flags.rotate) {
      throw new TahoeError("usage", "--switch and --finish go with --rotate NAME");
    }
    if (flags.replace && flags.set === undefined) {
      throw new TahoeError("usage", "--replace goes with --set; an identity is never replaced");
    }
    // The warning of an unfinished rotation would only name the command that is being run.
    const grid = await checkedGrid(path, globals.quiet || flags.rotate !== undefined);
    if (!grid) return 1;
    const keyring = new Keyring(grid, secretsOptionsOf(flags));
    const say = (line: string) => void (globals.quiet || console.error(line));
    if (flags.set !== undefined && grid.directories.has(flags.set)) {
      say(`Wrote ${await keyring.directories.adopt(flags.set, await readStdin())}`);
    } else if (flags.set !== undefined) {
      say(`Wrote ${await setSecret(keyring, flags.set, flags.replace)}`);
      warningsOfNoUse(grid, flags.set).forEach((line) => say(line));
    } else if (flags.rotate) {
      const nodes = nodesToRotate(grid, flags.rotate);
      const stage = flags.finish ? "finished" : flags.switch ? "switched" : "started";
      await rotate(grid, keyring, nodes, stage, say);
      adviceAfter(stage, grid, nodes).forEach((line) => say(line));
    } else if (flags.reencrypt) {
      if (grid.ageRecipients.length === 0) {
        throw new TahoeError("config", `${path} has no age_recipients to encrypt to`);
      }
      for (const file of await keyring.store.reencrypt()) say(`Wrote ${file}`);
    } else {
      await keyring.checkPresent();
      await keyring.makeMissing(say);
      say(
        `Every node has its identity${
          grid.directories.size > 0 ? ", and every directory its key" : ""
        }.`,
      );
    }
  },
});

async function setSecret({ store }: Keyring, name: string, replace = false): Promise<string> {
  if (!NAME.test(name)) {
    throw new TahoeError("usage", "--set takes a secret's name, and reads its value from stdin", {
      hint: NAME_RULE,
    });
  }
  const entry = `${name}.secret`;
  if (!replace && await store.has(entry)) {
    throw new TahoeError("conflict", `there is a secret "${name}" already`, {
      hint: "add --replace to replace it",
    });
  }
  const text = await readStdin();
  if (text === "") throw new TahoeError("usage", "the secret on stdin is empty");
  await (replace ? store.replace(entry, text) : store.add(entry, text));
  return store.pathOf(entry);
}

/** It is no error, since a secret may be stored before the file names it. */
function warningsOfNoUse({ path, nodes, outside, directories }: Grid, name: string): string[] {
  const secrets = secretNamesIn(nodes, outside.values());
  if (secrets.has(name)) return [];
  const guess = closestTo(name, [...directories.keys(), ...secrets]);
  return [
    `warning: nothing in ${path} refers to "${name}", so no node is given it`,
    ...guess ? [`hint: did you mean "${guess}"?`] : [],
  ];
}

async function readStdin(): Promise<string> {
  const parts = [];
  const buffer = new Uint8Array(64 * 1024);
  for (let count; (count = await stdin.read(buffer)) !== null;) {
    parts.push(buffer.slice(0, count));
    if (totalLength(parts) > MAX_SECRET_SIZE) {
      throw new TahoeError("too-large", `a secret cannot be over ${MAX_SECRET_SIZE >> 20} MiB`);
    }
  }
  return soleValueOf(concat(parts));
}
