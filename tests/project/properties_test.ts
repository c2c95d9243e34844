import assert from "node:assert/strict";
import { join } from "node:path";
import { filesUnder, ROOT } from "../../tools/checkout.ts";

Deno.test("every property test is awaited, or its failure would go unseen", async () => {
  const files = (await filesUnder(join(ROOT, "tests"))).filter((file) => file.endsWith(".ts"));
  const dropped = /(?<!(?:await|return|=>)\s+)\bfc\.assert\(/;
  assert.deepEqual(files.filter((file) => dropped.test(Deno.readTextFileSync(file))), []);
});
