import assert from "node:assert/strict";
import { seededBytes } from "../support/bytes.ts";
import { gridTest, waitFor } from "../support/grid.ts";
import { bodyOf, isConnected, mkdir, namesIn, put, shareFilesOf } from "./durability_support.ts";

const FILES = 20;
/** Six times the one wait that is allowed, and a third of what a wait in each operation costs. */
const BOUND_MILLISECONDS = 30_000;

gridTest("a silent server costs one wait, and is used again when it answers", async (grid) => {
  const [silent] = await grid.addServers(5);
  const gateway = await grid.addGateway({ shares: { needed: 2, happy: 4, total: 5 } });
  const root = await mkdir(gateway);
  for (let i = 0; i < FILES; i++) await put(gateway, seededBytes(i, 1000), `${root}/${i}`);

  {
    using _pause = silent.pause();
    const started = performance.now();
    await put(gateway, seededBytes("during", 100_000));
    await mkdir(gateway);
    const listings = await Promise.all(Array.from({ length: 10 }, () => namesIn(gateway, root)));
    const checks = await bodyOf(
      gateway.fetch(`uri/${root}?t=stream-deep-check`, { method: "POST" }),
    );
    const elapsed = Math.round(performance.now() - started);
    assert.ok(elapsed < BOUND_MILLISECONDS, `it took ${elapsed} ms`);

    for (const names of listings) assert.equal(names.length, FILES + 1);
    const counts = checks.trim().split("\n")
      .flatMap((line) => JSON.parse(line)["check-results"]?.results["count-shares-good"] ?? []);
    assert.equal(counts.filter((count) => count >= 4).length, FILES + 1);
    const isAway = async () => !await isConnected(gateway, silent);
    await waitFor("the server to count as away", isAway, BOUND_MILLISECONDS);
  }

  await gateway.daemon.waitFor("the server to be back", () => isConnected(gateway, silent));
  const cap = await put(gateway, seededBytes("after", 100_000));
  assert.equal((await shareFilesOf(silent, cap)).length, 1);
});
