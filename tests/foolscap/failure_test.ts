import assert from "node:assert/strict";
import { RemoteError } from "../../node/foolscap/errors.ts";
import { decodeFailure, encodeFailure } from "../../node/foolscap/failure.ts";

Deno.test("a peer's failure is repeated without the bytes that it quotes", () => {
  for (
    const [sent, shown] of [
      [String.raw`bad secrets: (b'\x01k\'ey', b"it's")`, "bad secrets: (b'***'"],
      [String.raw`Violation('"b\'key\'" is too long')`, `Violation('"b'***'`],
      [`b'${"key\n".repeat(500)}'`, "b'***'"],
      ["the tub's disk is full", "the tub's disk is full"],
    ]
  ) {
    const term = encodeFailure(new RemoteError("builtins.AssertionError", sent));
    assert.equal(decodeFailure(term, assert.fail).message, shown);
  }
});
