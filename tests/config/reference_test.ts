import assert from "node:assert/strict";
import { reference, REFERENCE_PATH } from "../../tools/config_reference.ts";

Deno.test("the configuration reference is current; `deno task reference` renews it", () => {
  assert.equal(Deno.readTextFileSync(REFERENCE_PATH), reference());
});
