import assert from "node:assert/strict";
import { gridTest } from "../support/grid.ts";
import { survive } from "./kills.ts";

gridTest("kill -9 of servers and the gateway loses nothing that was acknowledged", async (grid) => {
  const { killed, acknowledged, interruptedUploads, interruptedLinks } = await survive(grid, 1, 4);
  assert.ok(killed.gateway > 0 && killed.servers > 0);
  assert.ok(acknowledged > 0 && interruptedUploads + interruptedLinks > 0);
});
