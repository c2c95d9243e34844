import assert from "node:assert/strict";
import { NO_LOG } from "../../base/log.ts";
import { verify } from "../../node/grid/introducer/announcement.ts";
import { Board } from "../../node/grid/introducer/board.ts";
import * as limits from "../../node/grid/introducer/limits.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { announcer, settled, visitor } from "./support.ts";

const [a, b, c] = ["a", "b", "c"].map(announcer);
const WHO = { service: "storage", nickname: "gateway", version: "1", tubId: "t", address: "here" };
const newBoard = (capacity?) => new Board({ clock: new ManualClock(), log: NO_LOG, capacity });
const labelOf = ({ fields }) => `${fields.nickname}${fields.seqnum}`;
const labelsOf = (batch) => batch.map((signed) => labelOf(verify(signed))).join();

Deno.test("a subscriber hears what is held, then only news of its service", async () => {
  const [board, server, gateway, heard] = [newBoard(), visitor(), visitor(), []];
  board.publish(server, a.signed(5));
  await board.subscribe(gateway, WHO, (batch) => Promise.resolve(heard.push(labelsOf(batch))));
  assert.deepEqual(heard, ["a5"]);
  for (
    const signed of [a.signed(5), a.signed(4), b.signed(1, { "service-name": "x" }), a.signed(6)]
  ) {
    board.publish(server, signed);
    await settled();
  }
  gateway.hangUp();
  board.publish(server, a.signed(7));
  await settled();
  assert.deepEqual([heard, board.subscribers], [["a5", "a6"], []]);
});

Deno.test("a slow subscriber has one call in flight, and then gets only the latest", async () => {
  const [board, server, heard, answer] = [newBoard(), visitor(), [], Promise.withResolvers()];
  await board.subscribe(visitor(), WHO, (batch) => (heard.push(labelsOf(batch)), answer.promise));
  for (const signed of [a.signed(1), a.signed(2), b.signed(1), a.signed(3)]) {
    board.publish(server, signed);
    await settled();
  }
  assert.deepEqual(heard, ["a1"]);
  answer.reject(new Error("it did not like that one"));
  await settled();
  assert.deepEqual(heard, ["a1", "a3,b1"]);
});

Deno.test("a full board drops only a node that has hung up and not come back", () => {
  const [board, first, second] = [newBoard(2), visitor(), visitor()];
  board.publish(first, a.signed());
  board.publish(second, b.signed());
  assert.throws(() => board.publish(visitor(), c.signed()), /at most 2 announcements/);
  first.hangUp();
  second.hangUp();
  board.publish(visitor(), a.signed());
  board.publish(visitor(), c.signed());
  assert.deepEqual(board.announcements.map(labelOf), ["a1", "c1"]);
});

Deno.test("one connection cannot fill the board", () => {
  const [board, greedy] = [newBoard(), visitor()];
  const publish = (i) => board.publish(greedy, a.signed(1, { "service-name": `service${i}` }));
  for (let i = 0; i < limits.MAX_ANNOUNCEMENTS_PER_CONNECTION; i++) publish(i);
  assert.throws(() => publish(-1), /from one connection/);
  for (let i = 0; i < 10; i++) board.subscribe(greedy, WHO, assert.fail);
  assert.equal(board.subscribers.length, limits.MAX_SUBSCRIPTIONS_PER_CONNECTION);
});

Deno.test("subscribers are limited", () => {
  const board = newBoard();
  for (let i = 0; i < limits.MAX_SUBSCRIPTIONS; i++) board.subscribe(visitor(), WHO, assert.fail);
  assert.throws(() => board.subscribe(visitor(), WHO, assert.fail), /at most 2000 subscriptions/);
});
