// A gateway never builds on a version older than one that it has acknowledged.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { gridTest } from "../support/grid.ts";
import {
  assertKeepsNoKey,
  bodyOf,
  bringBack,
  crashAndRestart,
  link,
  mkdir,
  namesIn,
  shareFilesOf,
  takeAway,
} from "./durability_support.ts";

const shares = { needed: 3, happy: 4, total: 10 };

async function assertRefused(answer: Response | Promise<Response>): Promise<void> {
  const response = await answer;
  const text = await response.text();
  assert.equal(response.status, 410, text);
  assert.match(text, /acknowledged/);
}

gridTest("a link that only one server took is not lost", async (grid, step) => {
  const [keeper, ...others] = await grid.addServers(4);
  const gateway = await grid.addGateway({ shares });
  // Each can be read, and so changed, with the keeper alone.
  const directories = [];
  while (directories.length < 3) {
    const directory = await mkdir(gateway);
    if ((await shareFilesOf(keeper, directory)).length >= 3) directories.push(directory);
  }
  const [paused, awaited, givenUp] = directories;

  await step("while that server is slow to answer", async () => {
    await takeAway(others);
    await bodyOf(link(gateway, paused, "first"));
    let second;
    {
      // Before the others return, or the gateway would have time to bring them up to date.
      using _pause = keeper.pause();
      await bringBack(grid, others);
      second = link(gateway, paused, "second");
      await sleep(3000);
    }
    // On a busy machine the pause is long enough for the keeper to count as away.
    if ((await second).ok) await bodyOf(second);
    else {
      await assertRefused(second);
      await bringBack(grid, [keeper]);
      await bodyOf(link(gateway, paused, "second"));
    }
    assert.deepEqual(await namesIn(gateway, paused), ["base", "first", "second"]);
  });

  await bringBack(grid, grid.servers);
  await takeAway(others);
  await bodyOf(link(gateway, awaited, "first"));
  // Several versions, so that merely the next number would not outrank them.
  for (const name of ["lost1", "lost2", "lost3"]) await bodyOf(link(gateway, givenUp, name));
  await takeAway([keeper]);
  await bringBack(grid, others);

  const assertOutOfReach = async () => {
    await assertRefused(link(gateway, awaited, "refused"));
    await assertRefused(gateway.fetch(`uri/${awaited}?t=json`));
    await assertRefused(gateway.fetch(`uri/${awaited}/base`));
  };
  await step("while that server is away, changes and reads fail", assertOutOfReach);

  await step("they still do after the gateway is killed", async () => {
    await crashAndRestart(grid, gateway);
    await assertOutOfReach();
    const { code, stderr } = await gateway.cli(["ls", givenUp]);
    assert.notEqual(code, 0);
    assert.match(stderr, /acknowledged/);
  });

  await step("the gateway keeps no key for this", () => assertKeepsNoKey(gateway, directories));

  await step("accept-loss gives up on one directory, and on no other", async () => {
    await gateway.cliOk(["accept-loss", givenUp]);
    assert.deepEqual(await namesIn(gateway, givenUp), ["base"]);
    await assertOutOfReach();
  });

  await bringBack(grid, [keeper]);

  await step("when the server returns, so does the link", async () => {
    await bodyOf(link(gateway, awaited, "second"));
    assert.deepEqual(await namesIn(gateway, awaited), ["base", "first", "second"]);
  });

  await step("what was given up does not return", async () => {
    assert.deepEqual(await namesIn(gateway, givenUp), ["base"]);
  });

  await step("Python reads the same", async () => {
    const python = await grid.addGateway({ by: "python", shares });
    assert.deepEqual(await namesIn(python, paused), ["base", "first", "second"]);
    assert.deepEqual(await namesIn(python, awaited), ["base", "first", "second"]);
    assert.deepEqual(await namesIn(python, givenUp), ["base"]);
  });

  await step("what was given up on can be changed again", async () => {
    await bodyOf(link(gateway, givenUp, "later"));
    assert.deepEqual(await namesIn(gateway, givenUp), ["base", "later"]);
  });
});
