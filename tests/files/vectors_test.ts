import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { formatCap } from "../../core/caps.ts";
import { uploadImmutable } from "../../node/files/immutable/upload.ts";
import { ROOT } from "../../tools/checkout.ts";
import { LocalGrid } from "../support/local_grid.ts";

// The Tahoe-LAFS project's integration/vectors/test_vectors.yaml as JSON. It is not part of this one.
const VECTORS = Deno.env.get("TAHOE_CHK_VECTORS") ?? join(ROOT, "../shared/vectors/chk.json");

Deno.test("the published CHK vectors give their caps", {
  ignore: !existsSync(VECTORS),
}, async () => {
  const vectors = JSON.parse(await Deno.readTextFile(VECTORS));
  assert.equal(vectors.length, 120);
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
