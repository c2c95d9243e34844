import { asciiJson } from "../../../base/ascii_json.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import { printable } from "../../../base/printable.ts";
import { Watchdog } from "../../../base/watchdog.ts";
import { kindMarkedBy } from "../../../config/files/kind_mark.ts";
import { redact } from "../../../core/redact.ts";
import { type Gateway, parseJson, unexpected } from "../../../node/tree/web/client.ts";
import { linesOf } from "../../../node/tree/web/lines.ts";
import { GatewayError } from "../../../node/tree/web/refusal.ts";
import type { Assessment, RefreshEvent } from "../../../node/upkeep/assessment/assessment.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { nodeDirectoryOf } from "../../places/node_directory.ts";
import { defineCommand, type Globals } from "../../syntax/command.ts";
import { failureTo } from "../../../base/failure.ts";
import { print } from "../../terminal/print.ts";
import { showProgress } from "../../terminal/progress.ts";
import { healthLines, isAssessment } from "./health_text.ts";

const ROUTE = "health/grid";
const EXIT_CODES = { "safe": 0, "unknown": 1, "at-risk": 2, "damaged": 3 } as const;
/** Longer than a gateway waits for any server. */
const SILENCE_MILLISECONDS = 60_000;
const PROGRESS_LINE_MILLISECONDS = 10_000;

export const command = defineCommand({
  usage: "",
  arity: [0, 0],
  description:
    "Say whether the files under a gateway's roots are safe, with the servers that answer\n" +
    "now, and what to do next. The exit code is 0 if they are safe, 2 if they are at risk,\n" +
    "3 if some cannot be read, and 1 if it cannot tell.",
  flags: {
    "node-url": GATEWAY_FLAGS["node-url"],
    json: { help: "print the answer as JSON" },
    refresh: { help: "check every file first; it repairs nothing" },
  },
  examples: ["tahoe health", "tahoe health --refresh --json"],

  async run({ flags, globals }) {
    let assessment: Assessment;
    try {
      if (flags["node-url"] === undefined) await requireGatewayIn(nodeDirectoryOf(globals));
      using gateway = await gatewayOf(globals, flags);
      assessment = await ask(gateway, flags.refresh ?? false, globals);
    } catch (cause) {
      const error = failureTo("tell", cause);
      if (flags.json && error instanceof TahoeError) {
        const [text, step] = [error.message, error.hint].map((text) => text && redact(text));
        await printJson({ verdict: "unknown", concerns: [{ verdict: "unknown", text, step }] });
      }
      throw error;
    }
    await (flags.json ? printJson(assessment) : print(healthLines(assessment).map(printable)));
    return EXIT_CODES[assessment.verdict];
  },
});

function printJson(value: unknown): Promise<void> {
  return print(asciiJson(JSON.stringify(value, null, 1)));
}

async function requireGatewayIn(directory: string): Promise<void> {
  const entries = await Array.fromAsync(Deno.readDir(directory)).catch(() => []);
  const kind = kindMarkedBy(entries.map(({ name }) => name));
  if (kind === "client") return;
  const noun = kind === "introducer" ? "an introducer" : "a stats gatherer";
  throw new TahoeError("usage", `${directory} is ${noun}, and not a gateway`, {
    hint: "name a gateway with -d or --node-url",
  });
}

async function ask(gateway: Gateway, refreshes: boolean, globals: Globals): Promise<Assessment> {
  const silence = new AbortController();
  using watchdog = new Watchdog(() =>
    silence.abort(new TahoeError("unreachable", "the gateway does not answer"))
  );
  watchdog.allow(SILENCE_MILLISECONDS);
  const { signal } = silence;
  try {
    using stream = refreshes ? await gateway.request("POST", ROUTE, { signal }) : undefined;
    const answer = stream
      ? await follow(stream.body, watchdog, globals)
      : await gateway.json(ROUTE, { signal });
    if (!isAssessment(answer)) throw unexpected("about health");
    return answer;
  } catch (error) {
    if (error instanceof GatewayError && error.status === 405) {
      throw new TahoeError("usage", "this port starts no check", { hint: "ask at the web.port" });
    }
    if (!isKind(error, "not-found")) throw error;
    throw new TahoeError("unsupported", "the node is not a gateway that has this answer", {
      hint: "introducers, Python's gateways and older releases lack it; try `tahoe deep-check`",
    });
  }
}

async function follow(
  body: AsyncIterable<Uint8Array>,
  watchdog: Watchdog,
  { quiet }: Globals,
): Promise<unknown> {
  using progress = showProgress({ quiet });
  let shownAt = -Infinity;
  for await (const lines of linesOf(body)) {
    watchdog.allow(SILENCE_MILLISECONDS);
    for (const line of lines) {
      if (line.startsWith("ERROR:")) throw unfinished(printable(redact(line.slice(6).trim())));
      const event = parseJson(line) as RefreshEvent | null;
      if (event?.type !== "progress") return event?.assessment;
      const of = event.expected > event.checked ? ` of about ${event.expected}` : "";
      const text = printable(`checking: ${event.checked}${of} done`);
      progress.waitFor(text);
      if (quiet || Deno.stderr.isTerminal()) continue;
      if (performance.now() - shownAt < PROGRESS_LINE_MILLISECONDS) continue;
      shownAt = performance.now();
      console.error(text);
    }
  }
  throw unfinished("the gateway stopped answering");
}

function unfinished(reason: string): TahoeError {
  return new TahoeError("io", `the check did not finish: ${reason}`);
}
