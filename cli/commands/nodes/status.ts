import { sleep, systemClock } from "../../../base/clock.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import { defineCommand } from "../../syntax/command.ts";
import type { Gateway } from "../../../node/tree/web/client.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { GatewayError } from "../../../node/tree/web/refusal.ts";
import { print } from "../../terminal/print.ts";
import { quoted } from "../../../base/quoting.ts";
import { report } from "../../terminal/report.ts";
import { statusLines } from "./status_text.ts";
import { printable } from "../../../base/printable.ts";

const POLL_MS = 100;
/** Longer than a node waits for its disk, so that its reason is heard. */
const ANSWER_MS = 10_000;
/** Even `--wait 0` gives the node this long to answer once. */
const MIN_ANSWER_MS = 1000;
/** Python's exit code for a node that cannot be asked. */
const NO_ANSWER = 2;

export const command = defineCommand({
  usage: "",
  arity: [0, 0],
  description: "Show a node's totals, its active and recent transfers, and the servers that are " +
    "down.\nWith --wait, show only whether it is ready: exit 0 once it is, or 1 after SECONDS.",
  flags: {
    "node-url": GATEWAY_FLAGS["node-url"],
    verbose: { short: "v", help: "list publishes, retrieves and map updates too" },
    wait: { value: "SECONDS", help: "wait until the node is running and can do its job" },
  },
  examples: ["tahoe status", "tahoe start && tahoe status --wait 30 && tahoe backup ~ tahoe:home"],

  async run({ flags, globals }) {
    const connect = (): Promise<Gateway> => gatewayOf(globals, flags);
    if (flags.wait !== undefined) {
      const answer = await waitUntilReady(connect, secondsOf(flags.wait));
      if (!globals.quiet) await print(printable(answer.trim()));
      return;
    }
    let lines: string[];
    try {
      using gateway = await connect();
      const status = await gateway.json("status?t=json");
      const statistics = await gateway.json("statistics?t=json");
      const welcome = await gateway.json("?t=json");
      lines = statusLines({ status, statistics, welcome }, flags.verbose ?? false);
    } catch (error) {
      report(error);
      return NO_ANSWER;
    }
    await print(lines);
  },
});

function secondsOf(text: string): number {
  if (/^\d{1,9}(\.\d+)?$/.test(text)) return Number(text);
  throw new TahoeError("usage", `--wait takes a number of seconds, not ${quoted(text)}`);
}

async function waitUntilReady(connect: () => Promise<Gateway>, seconds: number): Promise<string> {
  const deadline = performance.now() + seconds * 1000;
  for (;;) {
    const left = Math.ceil(deadline - performance.now());
    const signal = AbortSignal.timeout(Math.min(Math.max(left, MIN_ANSWER_MS), ANSWER_MS));
    try {
      // node.url is read each time: it appears when the node starts, perhaps with a new port.
      using gateway = await connect();
      return await gateway.text("GET", "health/ready", { signal });
    } catch (error) {
      if (error instanceof GatewayError && error.status === 404) {
        throw new TahoeError("unsupported", "the node does not say whether it is ready", {
          hint: "--wait needs /health/ready, which Python Tahoe-LAFS lacks",
        });
      }
      const failure = signal.aborted ? new TahoeError("unreachable", "it does not answer") : error;
      if (!isKind(failure, "unreachable", "io")) throw failure;
      if (performance.now() >= deadline) {
        const reason = failure.message.replace(/^not ready: (.*) \(503.*\)$/, "$1");
        const message = `the node is not ready after ${seconds} s: ${reason}`;
        throw new TahoeError("unreachable", message, { hint: failure.hint });
      }
    }
    await sleep(systemClock, POLL_MS);
  }
}
