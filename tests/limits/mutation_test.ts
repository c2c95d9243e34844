// Whole shares, changed in several places at once, through the reader and the verifier.

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { TahoeError } from "../../base/errors.ts";
import { HEAD_SIZE, parseHead } from "../../core/mutable/layout.ts";
import { createMutable } from "../../node/files/mutable/file.ts";
import { checkAndRepair } from "../../node/upkeep/repair.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { LocalGrid } from "../support/local_grid.ts";

const CONTENT = seededBytes("mutation", 7000);

/** Most edits fall among the lengths and offsets at the start. */
function mutationsOf(share: Uint8Array) {
  const place = fc.oneof(fc.nat(40), fc.nat(125), fc.nat(share.length));
  const added = fc.oneof(
    fc.uint8Array({ maxLength: 4 }),
    fc.tuple(fc.constantFrom(0, 0x7f, 0xff), fc.nat(8)).map(([byte, n]) => Buffer.alloc(n, byte)),
  );
  const edits = fc.array(fc.tuple(place, added, fc.nat(9)), { minLength: 1, maxLength: 3 });
  return edits.map((edits) =>
    edits.reduce((bytes, [at, added, how]) => {
      const dropped = how === 0 ? bytes.length : how === 1 ? 0 : added.length;
      return Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + dropped)]);
    }, share)
  );
}

for (const format of ["CHK", "SDMF", "MDMF"]) {
  Deno.test(`a mutated ${format} share gives the right bytes or a clear error`, async () => {
    await using grid = await LocalGrid.start(1, { needed: 1, happy: 1, total: 1 });
    const { gateway, servers: [server] } = grid;
    const cap = format === "CHK"
      ? await grid.put(CONTENT)
      : await createMutable(gateway, CONTENT, { format });
    const kind = format === "CHK" ? "immutable" : "mutable";
    const address = { kind, storageIndex: cap.storageIndex, shareNumber: 0 };
    const share = await server.store.read(address, 0, new Uint8Array(20_000));

    let refusals = 0;
    const reading = fc.asyncProperty(mutationsOf(share), async (mutant) => {
      server.fault = (method, [, offset, into], proceed) => {
        if (method === "readHeads") return new Map([[0, mutant.slice(0, offset)]]);
        if (method !== "read") return method === "adviseCorrupt" ? undefined : proceed();
        const part = mutant.subarray(offset, offset + into.length);
        into.set(part);
        return into.subarray(0, part.length);
      };
      const content = await grid.get(cap).catch((error) => {
        assert.equal(error.kind, "unrecoverable", error.stack);
        refusals++;
      });
      if (content) assertSameBytes(content, CONTENT);
      const { before } = await checkAndRepair(gateway, cap, {
        verify: true,
        isWanted: () => false,
      });
      if (!content) assert.equal(before.best.shares.size, 0, "an unreadable share was verified");
    });
    await fc.assert(reading, { seed: 11, numRuns: 60 });
    assert.ok(refusals > 20, `only ${refusals} mutations mattered`);

    if (kind === "immutable") return;
    const parsing = fc.property(mutationsOf(share.subarray(0, HEAD_SIZE)), (mutant) => {
      try {
        parseHead(mutant);
      } catch (error) {
        assert.ok(error instanceof TahoeError && error.kind === "corrupt", error);
      }
    });
    await fc.assert(parsing, { seed: 12, numRuns: 1000 });
  });
}
