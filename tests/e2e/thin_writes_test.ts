// What is written during an outage is not called healthy, and is spread once the outage ends.

import assert from "node:assert/strict";
import { MUTABLE_DATA_OFFSET } from "../../core/containers/mutable.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { type GridNode, gridTest, waitFor } from "../support/grid.ts";
import {
  assertKeepsNoKey,
  bodyOf,
  bringBack,
  check,
  crashAndRestart,
  link,
  mkdir,
  namesIn,
  put,
  shareFilesOf,
  takeAway,
  TWO_OF_THREE as shares,
} from "./durability_support.ts";

/** It takes seconds. This only keeps a failure from taking minutes. */
const SPREAD_TIMEOUT = 30_000;

async function thinWrites(gateway: GridNode): Promise<number> {
  const metrics = await bodyOf(gateway.fetch("metrics"));
  return Number(/^tahoe_thin_writes (\d+)$/m.exec(metrics)?.[1]);
}

async function thinWritesInStatus(gateway: GridNode): Promise<number> {
  return Number(/^Thin writes.*: (\d+)$/m.exec((await gateway.cliOk(["status"])).text)?.[1] ?? 0);
}

gridTest("check sees and mends a directory that is all on one server", async (grid, step) => {
  const [first, ...others] = await grid.addServers(3);
  const [writer, checker] = await Promise.all([1, 2].map(() => grid.addGateway({ shares })));
  await takeAway(others);
  const directory = await mkdir(writer);
  // It would spread the directory by itself.
  await writer.stop();

  const assertDegraded = async () => {
    const { code, summary, results } = await check(checker, directory);
    assert.equal(code, 2);
    assert.doesNotMatch(summary, /^Healthy/);
    // Python's "healthy" asks only that every share exist.
    assert.deepEqual([results.healthy, results.verdict, results.margin], [true, "degraded", 0]);
  };
  await step("it is degraded while the others are away", assertDegraded);
  await bringBack(grid, others);
  await step("and when they are back", assertDegraded);

  await step("the page says so", async () => {
    const request = { method: "POST", headers: { accept: "text/html" } };
    const page = await bodyOf(checker.fetch(`uri/${directory}?t=check`, request));
    assert.match(page, /0 servers/);
    assert.ok(!page.includes("Healthy."), "the page calls it healthy");
  });

  await step("after a repair, that server can be lost", async () => {
    const repair = await check(checker, directory, "--repair", "--verify");
    await takeAway([first]);
    assert.deepEqual(await namesIn(checker, directory), ["base"]);
    const { verdict, margin } = repair["post-repair-results"].results;
    assert.deepEqual(
      [repair.code, repair["repair-successful"], verdict, margin],
      [0, true, "healthy", 1],
    );
  });

  await step("Python reads it without that server", async () => {
    const python = await grid.addGateway({ by: "python", shares });
    assert.deepEqual(await namesIn(python, directory), ["base"]);
  });

  await step("with too few shares it is lost", async () => {
    await takeAway(others);
    const { code, results } = await check(checker, directory);
    assert.deepEqual([code, results.verdict], [3, "lost"]);
  });
});

gridTest("a gateway spreads its thin writes unasked", async (grid, step) => {
  const servers = await grid.addServers(3);
  const [first, second, third] = servers;
  // An upload is refused below shares.happy, so only a lower one lets it end up thin.
  const gateways = await Promise.all(
    [3, 2].map((happy) => grid.addGateway({ shares: { ...shares, happy } })),
  );
  const [strict, lenient] = gateways;

  for (const isKilled of [false, true]) {
    await step(isKilled ? "after it was killed" : "when the servers return", async () => {
      await bringBack(grid, servers);
      const content = seededBytes(`thin ${isKilled}`, 50_000);
      await takeAway([third]);
      const file = await put(lenient, content);
      await takeAway([second]);
      const directory = await mkdir(strict);
      if (isKilled) { for (const gateway of gateways) await crashAndRestart(grid, gateway); }
      assert.deepEqual(await Promise.all(gateways.map(thinWrites)), [1, 1]);
      assert.deepEqual(await Promise.all(gateways.map(thinWritesInStatus)), [1, 1]);
      await assertKeepsNoKey(strict, [directory]);
      await assertKeepsNoKey(lenient, [file]);

      await bringBack(grid, servers);
      await waitFor("every server to hold a share of both", async () => {
        const held = [file, directory].flatMap((cap) => servers.map((s) => shareFilesOf(s, cap)));
        return (await Promise.all(held)).every((files) => files.length > 0);
      }, SPREAD_TIMEOUT);
      for (const gateway of gateways) {
        await waitFor("a count of 0", async () => await thinWrites(gateway) === 0, SPREAD_TIMEOUT);
      }
      assert.equal(await thinWritesInStatus(strict), 0);

      await takeAway([first]);
      assert.deepEqual(await namesIn(strict, directory), ["base"]);
      assertSameBytes(await (await lenient.fetch(`uri/${file}`)).bytes(), content);
    });
  }

  await step("with mutable.needs_happy, such a write fails and changes nothing", async () => {
    await lenient.stop();
    await strict.configure({ client: { "mutable.needs_happy": true } });
    await strict.restart();
    await bringBack(grid, servers);
    const directory = await mkdir(strict);
    await takeAway([third]);
    const stored = async () =>
      (await Promise.all(servers.map((server) => server.shareFiles()))).flat()
        .map((path) => [path, Deno.readFileSync(path).subarray(MUTABLE_DATA_OFFSET).toHex()]);
    const before = await stored();
    await assert.rejects(bodyOf(link(strict, directory, "refused")), /happy/);
    await assert.rejects(mkdir(strict), /happy/);
    assert.deepEqual(await stored(), before);

    await bringBack(grid, servers);
    await bodyOf(link(strict, directory, "taken"));
    assert.deepEqual(await namesIn(strict, directory), ["base", "taken"]);
  });
});
