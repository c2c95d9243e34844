import assert from "node:assert/strict";
import { join } from "node:path";
import { formatCap } from "../../core/caps.ts";
import { uploadImmutable } from "../../node/files/immutable/upload.ts";
import { ROOT } from "../../tools/checkout.ts";
import { LocalGrid } from "../support/local_grid.ts";

// Written by `deno task vectors`. `deno task check-vectors FILE` tries others of the same form.
const VECTORS = Deno.args[0] ?? join(ROOT, "fixtures/chk_vectors.json");

Deno.test("immutable files get the caps that Python gives them", async () => {
  const vectors = JSON.parse(await Deno.readTextFile(VECTORS));
  assert(vectors.length > 0, `${VECTORS} holds no vector`);
  await using grid = await LocalGrid.start(1);
  // Only the cap matters here, so the server claims every share and nothing is sent.
  const everyShare = Array.from({ length: 256 }, (_, share) => share);
  grid.servers[0].fault = (method, _, proceed) =>
    method === "allocate" ? { alreadyHave: new Set(everyShare), writers: new Map() } : proceed();
  for (const { convergence, seed, length, k, n, maxSegmentSize, cap } of vectors) {
    const gateway = await grid.addGateway({ needed: k, happy: 1, total: n, maxSegmentSize }, {
      convergenceSecret: Uint8Array.fromBase64(convergence),
    });
    const content = Buffer.alloc(length, Uint8Array.fromBase64(seed));
    assert.equal(formatCap(await uploadImmutable(gateway, [content])), cap);
  }
});
