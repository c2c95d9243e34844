// Interrupts a history of writes at every operation of the disk.

import assert from "node:assert/strict";
import { concat } from "../../base/bytes.ts";
import { isKind } from "../../base/errors.ts";
import { diskError, KEEP_ALL, LOSE_ALL, seededLuck } from "../support/memory_disk.ts";
import { fileNumbered, inspect, leaseOf, openInMemory } from "./disk_support.ts";

/** Raises the high half of an expiry and lowers the low half, so that a torn one shows. */
const STEP_MILLISECONDS = (65536 - 100) * 1000;

export const upload = (shareNumber, data) => async (file) => {
  const { alreadyHave, writers } = await file.allocate([shareNumber], data.length);
  if (alreadyHave.has(shareNumber)) return;
  const writer = writers.get(shareNumber);
  if (!writer) return "declined";
  await writer.write(300, [data.subarray(300)]);
  await writer.write(0, [data.subarray(0, 300)]);
  await writer.close();
};
export const change = (changes) => async (file) => assert.ok((await file.change(changes)).success);
export const lease = (number) => (file) => file.addLease(leaseOf(number));
export const DELETE = { tests: [], writes: [], newLength: 0 };

/** Every share, as its data and the expiry of each lease. */
async function sharesOn(disk) {
  const shares = new Map();
  for (const path of disk.files().keys()) {
    if (/\/(incoming|journal)\//.test(path)) continue;
    const { data, leases } = await inspect(disk, path);
    const expiries = new Map(leases.map((l) => [concat([l.renew, l.cancel]).toHex(), l.expiry]));
    shares.set(path, { data: data.toHex(), expiries });
  }
  return shares;
}

export async function openFor(step, disk) {
  const store = await openInMemory(disk);
  store.clock.advance(step * STEP_MILLISECONDS);
  return store;
}

/**
 * Each of `STEPS` is a title, the file, what is done to it, and the data that its shares then hold.
 * `spareSyncs` are those whose absence this history does not show.
 */
export async function testCrashes({ STEPS, newDisk, spareSyncs }) {
  function perform(step, store) {
    const [, file, action] = STEPS[step];
    return action(fileNumbered(store.storage, file), store);
  }

  /** Runs the history. `watch` is told of each operation, and then of each acknowledgement. */
  async function history(watch, steps = STEPS.length) {
    const disk = newDisk();
    let step = -1;
    disk.intercept = (operation) => watch({ disk, step, operation });
    const store = await openFor(0, disk);
    for (step = 0; step < steps; step++) {
      await perform(step, store);
      watch({ disk, step });
      store.clock.jump(STEP_MILLISECONDS);
    }
    disk.intercept = undefined;
    return { disk, store };
  }

  const points = [];
  const { store: reference } = await history((point) => {
    points.push({ ...point, disk: point.disk.afterKill() });
  });
  const acknowledged = await Promise.all(
    points.filter((point) => !point.operation).map((point) => sharesOn(point.disk)),
  );
  const stateAfter = (step) => acknowledged[step] ?? new Map();
  const nameOf = ({ step, operation }) =>
    `${STEPS[step]?.[0] ?? "start"}: ${operation ? `${operation.name} ${operation.path}` : "done"}`;

  /** Each share is as before the step or as after it; once the step is acknowledged, as after it. */
  async function checkPowerLoss(point, seed, tries = 16) {
    const after = stateAfter(point.step);
    const before = point.operation ? stateAfter(point.step - 1) : after;
    const lucks = Array.from({ length: tries }, (_, i) => seededLuck(seed * tries + i));
    for (const luck of [LOSE_ALL, KEEP_ALL, ...lucks]) {
      const disk = point.disk.afterPowerLoss(luck);
      await openInMemory(disk);
      const found = await sharesOn(disk);
      assert.equal(disk.files().size, found.size, `drafts remain after ${nameOf(point)}`);
      for (const path of new Set([...before.keys(), ...after.keys(), ...found.keys()])) {
        const [share, old, next] = [found, before, after].map((state) => state.get(path));
        const where = `${path} at ${nameOf(point)}`;
        assert.ok([old?.data, next?.data].includes(share?.data), `wrong data in ${where}`);
        if (!share) continue;
        // An interrupted renewal can leave a later expiry than was asked for, which a retry keeps.
        if (!point.operation && !point.isRetry) {
          assert.deepEqual(share.expiries, next.expiries, where);
        }
        for (const [secrets, expiry] of (old ?? next).expiries) {
          assert.ok(share.expiries.get(secrets) >= expiry, `a lease is lost or cut in ${where}`);
        }
        const granted = (next ?? old).expiries;
        assert.ok(
          share.expiries.keys().every((key) => granted.has(key)),
          `half a lease in ${where}`,
        );
      }
    }
  }

  Deno.test("without a crash, the history stores what it should", () => {
    STEPS.forEach(([title, file, , expected], step) => {
      for (const shareNumber of [0, 1]) {
        const share = stateAfter(step).get(reference.pathOf(fileNumbered(null, file), shareNumber));
        assert.equal(share?.data, expected[shareNumber]?.toHex(), title);
      }
      if (title !== "checkpoint") {
        assert.notDeepEqual(stateAfter(step), stateAfter(step - 1), title);
      }
    });
  });

  Deno.test("a power loss at any point keeps what was acknowledged, and shows no half share", async () => {
    for (const [i, point] of points.entries()) await checkPowerLoss(point, i);
  });

  Deno.test("what is acknowledged after a kill at any point survives a power loss", async () => {
    for (const [i, { disk: killed, step, operation }] of points.entries()) {
      if (step < 0 || !operation) continue;
      const disk = killed.afterKill();
      await perform(step, await openFor(step, disk));
      await checkPowerLoss({ disk, step, isRetry: true }, i);
    }
  });

  Deno.test("a failure of any operation is reported, leaks nothing, and can be retried", async () => {
    for (const [step] of STEPS.entries()) {
      const count = points.filter((point) => point.step === step && point.operation).length;
      for (let failing = 0; failing < count; failing++) {
        const { disk, store } = await history(() => {}, step);
        let seen = 0;
        let failed;
        disk.intercept = (operation) => {
          if (seen++ !== failing) return;
          failed = operation;
          throw diskError(failing % 2 ? "EIO" : "ENOSPC");
        };
        const outcome = await perform(step, store).catch((error) => {
          assert.ok(isKind(error, "io", "no-space"), error);
          return "declined";
        });
        const where = nameOf({ step, operation: failed });
        // A second share may be taken although the first one's lease could not be renewed.
        if (outcome === "declined" || STEPS[step][0] === "upload another share") {
          await checkPowerLoss({ disk, step, operation: failed }, failing);
          assert.notEqual(await perform(step, store), "declined", where);
        }
        await checkPowerLoss({ disk, step, isRetry: true }, failing);
        await store.checkpoint();
        assert.deepEqual([disk.openFiles, store.clock.pendingTimers], [0, 0], where);
        assert.equal(disk.files().size, stateAfter(step).size, where);
        const free = await disk.freeSpace("/");
        assert.equal((await store.storage.version()).availableSpace, free, where);
      }
    }
  });

  Deno.test("the simulation notices when a sync is left out", async () => {
    const unnoticed = [];
    for (const [omitted, target] of points.entries()) {
      if (!target.operation?.name.startsWith("sync")) continue;
      const later = [];
      let seen = 0;
      await history((point) => {
        if (seen > omitted && (point.step === target.step || !point.operation)) {
          later.push({ ...point, disk: point.disk.afterKill() });
        }
        return seen++ === omitted ? "skip" : undefined;
      });
      try {
        for (const [i, point] of later.entries()) await checkPowerLoss(point, i, 64);
        unnoticed.push(nameOf(target).replace(/\/\w{26}/, "/BUCKET"));
      } catch (error) {
        if (!(error instanceof assert.AssertionError || isKind(error, "corrupt"))) throw error;
      }
    }
    assert.deepEqual(unnoticed, spareSyncs);
  });
  return { points, reference };
}
