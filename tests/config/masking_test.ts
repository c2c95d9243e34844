import assert from "node:assert/strict";
import { masked } from "../../config/diagnostic.ts";

Deno.test("the value of a key that is named like a password is masked", () => {
  assert.equal(masked("Password = hunter 2"), "Password = ********");
  assert.equal(masked("  api_token: x"), "  api_token: *");
  assert.equal(masked("nickname = tokens"), "nickname = tokens");
});
