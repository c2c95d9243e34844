import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat, textOf, utf8 } from "../../base/bytes.ts";
import { isKind } from "../../base/errors.ts";
import { BananaWriter, TOKEN, tokenHead, VOCABULARIES } from "../../node/foolscap/banana.ts";
import { BlockReader, parseBlock } from "../../node/foolscap/blocks.ts";
import * as limits from "../../node/foolscap/limits.ts";
import * as negotiation from "../../node/foolscap/negotiation.ts";
import { BananaParser, type Message } from "../../node/foolscap/parser.ts";
import { schema } from "../../node/foolscap/schema.ts";
import { type Bounds, Float, integerTerm, Sequence, type Term } from "../../node/foolscap/term.ts";
import { TYPED } from "./support.ts";

const RUNS = { seed: 3, numRuns: 300 };
const WORDS = VOCABULARIES[1];

function parse(bytes: Uint8Array, pieceSize = Infinity, bounds: Bounds = schema.any) {
  const messages: Message[] = [];
  const parser = new BananaParser(WORDS, {
    boundsOf: () => bounds,
    message: (message) => messages.push(message),
    ping() {},
  });
  for (let at = 0; at < bytes.length; at += pieceSize) {
    parser.feed(bytes.subarray(at, at + pieceSize));
  }
  return messages;
}

const answer = (term: Term) => new Sequence("answer", [1, term]);
const write = (term: Term, words = WORDS) => concat(new BananaWriter(words).write(answer(term)));

const { term } = fc.letrec<{ term: Term }>((tie) => ({
  term: fc.oneof(
    { maxDepth: 4 },
    fc.maxSafeInteger(),
    fc.bigInt().map(integerTerm),
    fc.double().map((value) => new Float(value)),
    fc.uint8Array({ maxLength: 600, size: "max" }),
    fc.tuple(
      fc.constantFrom("list", "tuple", "dict", "set", "none", "unicode", "boolean", "novel"),
      fc.array(tie("term"), { maxLength: 4 }),
    ).map(([type, items]) => new Sequence(type, items)),
  ),
}));

const edits = fc.array(fc.tuple(fc.nat(), fc.nat(0x90)), { minLength: 1, maxLength: 3 });
function damaged(bytes: Uint8Array, changes: [number, number][]) {
  const copy = bytes.slice();
  for (const [at, byte] of changes) copy[at % copy.length] = byte;
  return copy;
}

Deno.test("Banana reads what it writes, in pieces of any size", async () => {
  const pieceSize = fc.integer({ min: 1, max: 700 });
  await fc.assert(
    fc.property(term, pieceSize, fc.constantFrom(...VOCABULARIES), (term, size, words) => {
      const roots = parse(concat([write(term, words), write(0)]), size).map(({ root }) => root);
      assert.deepEqual(roots, [answer(term), answer(0)]);
    }),
    RUNS,
  );
});

Deno.test("damaged Banana is read or refused, the same whole as byte by byte", async () => {
  const typed = TYPED.encode([
    ...[utf8("ab"), "é", "c", [1, -5], 2n ** 70n, 2, true, 1, new Set([1]), new Map([[1, [2]]])],
    ...[{ size: 3 }, [1, "one"], { x: 1 }],
  ] as never);
  const outcome = (bytes: Uint8Array, pieceSize: number) => {
    try {
      return parse(bytes, pieceSize).map(({ root: { items: [, value = 0] } }) =>
        (value instanceof Sequence && value.items.length > 4 ? TYPED : schema.any)
          .decode(value, assert.fail)
      );
    } catch (error) {
      assert.ok(isKind(error, "malformed", "unreachable"), error as Error);
      return error.message;
    }
  };
  await fc.assert(
    fc.property(fc.oneof(term, fc.constant(typed)), edits, (term, changes) => {
      const bytes = damaged(write(term), changes);
      assert.deepEqual(outcome(bytes, 1), outcome(bytes, Infinity));
    }),
    { ...RUNS, numRuns: 1000 },
  );
});

Deno.test("the largest value of a schema is within its bounds", () => {
  const { bool, bytes, dict, list, text, tuple } = schema;
  const wide = dict(schema.int, tuple(list(bytes(20), 50), text(3), bool), 500);
  const entry = [Array(50).fill(new Uint8Array(20)), "😀😀😀", true] as const;
  const value = new Map(Array.from({ length: 500 }, (_, i) => [2 ** 50 + i, entry]));
  const [{ root }] = parse(write(wide.encode(value)), Infinity, wide);
  assert.deepEqual(wide.decode(root.items[1], assert.fail), value);
});

Deno.test("each limit of Banana holds before anything is buffered", () => {
  const start = write(0).subarray(0, -4);
  const after = (...bytes: number[]) => concat([start, Uint8Array.from(bytes)]);
  const nested = (depth: number, inner: Term = 0): Term =>
    depth === 0 ? inner : new Sequence("list", [nested(depth - 1, inner)]);
  const repeat = new Sequence("reference", [2]);
  parse(write(nested(limits.MAX_DEPTH - 1)));
  const cases: [Uint8Array, RegExp][] = [
    [after(...tokenHead(TOKEN.string, limits.MAX_ANY_SIZE + 1)), /longer than its method/],
    [after(...tokenHead(TOKEN.longInt, limits.MAX_INTEGER_SIZE + 1)), /integer that is too long/],
    [after(...tokenHead(TOKEN.error, 2 ** 30)), /error that is too long/],
    [after(...tokenHead(TOKEN.word, WORDS.length)), /not in the vocabulary/],
    [after(...Array(9).fill(0)), /number that is too long/],
    [write(nested(limits.MAX_DEPTH)), /nested too deeply/],
    [write(new Sequence("list", [nested(20), nested(20, repeat)])), /nested too deeply/],
    [write(nested(3, repeat)), /a cycle/],
    [write(new Sequence("list", Array(20_000).fill(0))), /larger than its method/],
  ];
  for (const [bytes, message] of cases) assert.throws(() => parse(bytes), { message });
  const many = concat([start, new Uint8Array(limits.MAX_TOKENS).fill(TOKEN.int)]);
  assert.throws(() => parse(many, Infinity, schema.bytes(2 ** 40)), /too many values/);
});

function readerOf(bytes: Uint8Array, pieceSize: number) {
  return new BlockReader({
    read(into) {
      const piece = bytes.subarray(0, Math.min(pieceSize, into.length));
      into.set(piece);
      bytes = bytes.subarray(piece.length);
      return Promise.resolve(piece.length || null);
    },
    write: assert.fail,
    close() {},
  });
}

const name = fc.record({ incarnation: fc.stringMatching(/^[0-9a-f]{16}$/), number: fc.nat() });

Deno.test("a negotiation is read in pieces of any size, and a damaged one is refused", async () => {
  const read = async (bytes: Uint8Array, pieceSize: number) => {
    const reader = readerOf(bytes, pieceSize);
    const hello = negotiation.parseHello(parseBlock(await reader.lines()), "tub");
    return [hello, negotiation.parseDecision(parseBlock(await reader.lines()))];
  };
  const pieceSize = fc.integer({ min: 1, max: 400 });
  await fc.assert(
    fc.asyncProperty(name, fc.nat(1), pieceSize, edits, async (name, vocabulary, size, changes) => {
      const hello = { tubId: "tub", incarnation: name.incarnation, lastConnection: { ...name } };
      const decision = { vocabulary, connection: { ...name } };
      const bytes = concat([negotiation.formatHello(hello), negotiation.formatDecision(decision)]);
      assert.deepEqual(await read(bytes, size), [{ ...hello, vocabulary: 1 }, decision]);
      await read(damaged(bytes, changes), size).catch((error) =>
        assert.ok(isKind(error, "malformed", "unauthorized", "unreachable", "unsupported"), error)
      );
    }),
    RUNS,
  );
  await assert.rejects(read(new Uint8Array(limits.MAX_BLOCK_SIZE + 1), 100), /too long/);
  const hello = textOf(negotiation.formatHello({ tubId: "tub" }));
  await assert.rejects(read(utf8(hello.replace(": tub", ": bub")), 9), { kind: "unauthorized" });
  await assert.rejects(read(utf8(hello.replace("3 3", "4 5")), 9), { kind: "unsupported" });
});

Deno.test("a new connection wins only if its dialler has given up the old one", () => {
  const wins = (incarnation: string, last?: [string, number]) => {
    const lastConnection = last && { incarnation: last[0], number: last[1] };
    const existing = { incarnation: "ours", number: 5 };
    return negotiation.supersedes({ tubId: "", incarnation, lastConnection }, existing, "theirs");
  };
  assert.ok(wins("restarted", ["none", 0]) && wins("theirs", ["ours", 5]));
  assert.ok(wins("theirs", ["our last run", 9]));
  assert.ok(!wins("theirs") && !wins("theirs", ["none", 0]) && !wins("theirs", ["ours", 4]));
});
