import { asciiJson } from "../../../base/ascii_json.ts";
import { randomBytes } from "../../../base/bytes.ts";
import { sleep, systemClock } from "../../../base/clock.ts";
import { defineCommand } from "../../syntax/command.ts";
import { type Gateway, parseJson, unexpected } from "../../../node/tree/web/client.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { failedTo } from "../../../base/failure.ts";
import { GatewayError } from "../../../node/tree/web/refusal.ts";
import { describe, type GridPath, gridPathOf } from "../../places/grid_path.ts";
import { routeOf } from "../../../node/tree/web/routes.ts";
import { print } from "../../terminal/print.ts";
import { pythonSize } from "../../terminal/python_size.ts";
import { complaintAbout } from "../../gateway/walk.ts";

const FIRST_POLL_MS = 10;
const LONGEST_POLL_MS = 2_000;

const FIGURES = [
  "count-immutable-files",
  "count-mutable-files",
  "count-literal-files",
  "count-files",
  "count-directories",
  "size-immutable-files",
  "size-mutable-files",
  "size-literal-files",
  "size-directories",
  "largest-directory",
  "largest-immutable-file",
];

type Bucket = readonly [smallest: number, largest: number, count: number];

interface Stats {
  readonly finished: boolean;
  readonly "size-files-histogram"?: readonly Bucket[];
  readonly [figure: string]: unknown;
}

export const command = defineCommand({
  usage: "[PATH]",
  arity: [0, 1],
  description: "Count and measure everything that can be reached from a directory.\n" +
    "The exit code is 0 only if all of it could be read.",
  flags: { ...GATEWAY_FLAGS, raw: { short: "r", help: "print the gateway's JSON" } },
  examples: ["tahoe stats photos:"],

  async run({ flags, args: [remote = ""], globals }) {
    const root = await gridPathOf(remote, globals, flags);
    const gateway = await gatewayOf(globals, flags);
    const text = await measure(gateway, root).catch(failedTo(`walk ${describe(root)}`));
    const stats = parseJson(text) as Stats;
    await print(flags.raw ? asciiJson(text) : [...totalsOf(stats), ...histogramOf(stats)]);
    const errors = Array.isArray(stats.errors) ? stats.errors : [];
    for (const visit of errors) console.error(complaintAbout(visit));
    return errors.length > 0 ? 1 : 0;
  },
});

/** The JSON of the finished operation. */
async function measure(gateway: Gateway, root: GridPath): Promise<string> {
  const ophandle = randomBytes(16).toHex();
  await gateway.text("POST", routeOf(root, { t: "start-deep-stats", ophandle })).catch((error) => {
    // Success is a redirect to the operation's page.
    if (!(error instanceof GatewayError) || ![302, 303].includes(error.status)) throw error;
  });
  const route =
    `operations/${ophandle}?t=status&output=JSON&release-after-complete=true&partial=true`;
  for (let pause = FIRST_POLL_MS;; pause = Math.min(pause * 1.5, LONGEST_POLL_MS)) {
    await sleep(systemClock, pause);
    const text = await gateway.text("GET", route);
    const finished = (parseJson(text) as Stats | null)?.finished;
    if (typeof finished !== "boolean") throw unexpected("the state of a walk");
    if (finished) return text;
  }
}

function totalsOf(stats: Stats): string[] {
  const width = Math.max(...FIGURES.map((name) => name.length));
  const lines = FIGURES.filter((name) => name in stats).map((name) => {
    const value = Number(stats[name]);
    const short = !name.startsWith("count-") && value > 1000 ? `    ${abbreviated(value)}` : "";
    return `${name.padStart(width)}: ${value}${short}`;
  });
  return ["Counts and Total Sizes:", ...lines];
}

function histogramOf({ "size-files-histogram": buckets = [] }: Stats): string[] {
  if (buckets.length === 0) return [];
  const [sizeWidth, countWidth] = [1, 2].map((column) =>
    Math.max(...buckets.map((bucket) => String(bucket[column]).length))
  );
  const lines = buckets.flatMap(([smallest, largest, count], at) => {
    const range = `${String(smallest).padStart(sizeWidth)}-${String(largest).padEnd(sizeWidth)}`;
    const line = `${range} : ${String(count).padEnd(countWidth)}    ${abbreviated(largest)}`;
    const afterGap = at > 0 && smallest !== buckets[at - 1][1] + 1;
    return afterGap ? ["...".padStart(sizeWidth + 2), line] : [line];
  });
  return ["Size Histogram:", ...lines];
}

function abbreviated(bytes: number): string {
  return `(${pythonSize(bytes)}, ${pythonSize(bytes, 1024)})`;
}
