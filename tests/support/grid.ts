import { setTimeout as sleep } from "node:timers/promises";
import { Grid } from "../../tools/grid/grid.ts";
import { LOOPBACK } from "../../tools/grid/ports.ts";
import { waitFor } from "../../tools/grid/process.ts";

export { Grid };
export type { Implementation } from "../../tools/grid/implementations.ts";
export type { GridNode } from "../../tools/grid/node.ts";
export { LOOPBACK };
export { Ports } from "../../tools/grid/ports.ts";
export { Daemon, run, runOk, waitFor } from "../../tools/grid/process.ts";

type Step = (name: string, body: () => void | Promise<void>) => Promise<boolean>;

/**
 * A test with an empty grid of its own. If it or one of its steps fails, the nodes' logs are shown.
 *
 * ```ts
 * gridTest("Python reads from our servers", async (grid, step) => {
 *   await grid.addServers(3);
 *   const gateway = await grid.addGateway({ by: "python", shares: { needed: 2, happy: 3, total: 3 } });
 *   await step("put", async () => void await gateway.cliOk(["put", "-"], { stdin: "text" }));
 * });
 * ```
 */
export function gridTest(name: string, body: (grid: Grid, step: Step) => Promise<void>): void {
  Deno.test(name, async (t) => {
    await using grid = new Grid();
    const showingLogs = async (action: () => void | Promise<void>) => {
      try {
        await action();
      } catch (error) {
        console.error(grid.logs());
        throw error;
      }
    };
    await showingLogs(() => body(grid, (name, step) => t.step(name, () => showingLogs(step))));
  });
}

/** A listener outlives its `close` while a child that another test file is starting has a copy. */
export async function untilClosed(port: number): Promise<void> {
  await waitFor(`port ${port} to close`, async () => !await isListening(port));
}

export async function isListening(port: number): Promise<boolean> {
  using connection = await Deno.connect({ hostname: LOOPBACK, port }).catch(() => undefined);
  return connection !== undefined;
}

/**
 * Lets what this thread has sent over loopback arrive. That takes turns of the event loop, which
 * one long sleep does not give when the thread is kept off the processor for all of it.
 */
export async function deliveries(): Promise<void> {
  for (let turn = 0; turn < 20; turn++) await sleep(1);
}
