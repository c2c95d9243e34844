import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat, NO_BYTES, utf8 } from "../../base/bytes.ts";
import { authorityOf, parseCap, readOnlyOf } from "../../core/caps.ts";
import { Listing } from "../../core/directory/listing.ts";
import { parseExactJson } from "../../core/directory/metadata.ts";
import { capTextsOf, targetOf } from "../../core/directory/target.ts";
import { TahoeError } from "../../base/errors.ts";
import { netstring } from "../../core/netstring.ts";
import {
  createDirectory,
  createImmutableDirectory,
  readDirectory,
} from "../../node/files/directory/directory.ts";
import { rsaKey, World } from "../simulation/world.ts";
import { seededBytes } from "../support/bytes.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { python } from "../support/python.ts";
import { at, setLinks, treeOf } from "../support/tree.ts";

const HOUR = 3_600_000;
const FILE = { target: parseCap("URI:LIT:mzuwyzi") };
const WRITE_CAP = `URI:SSK:${"a".repeat(26)}:${"a".repeat(52)}`;
const WRITE_KEY = seededBytes("directory", 16);
const namesIn = async (gateway, cap) =>
  [...await readDirectory(gateway, cap)].map(([name]) => name);

Deno.test("a directory's bytes equal Python's", async () => {
  const children = [
    [
      "z",
      WRITE_CAP,
      null,
      '{"n": 1.0, "big": 12345678901234567890, "é\\n": [null, true, "\\ud83d\\ude00"]}',
    ],
    ["e\u0301", null, "URI:LIT:mzuwyzi", "{}"],
    ["\u{1f600}", "x-future:write", "x-future:read", '{"t": 1e-07}'],
    ["\uffee", null, "imm.x-future:fixed", "{}"],
  ];
  const listing = new Listing({ isImmutable: false, writeKey: WRITE_KEY });
  for (const [name, writeCap, readCap, metadata] of children) {
    listing.set(name, {
      target: targetOf({ writeCap, readCap }),
      metadata: parseExactJson(metadata),
    });
  }
  const theirs = await python(
    `
    import json
    from allmydata import dirnode, nodemaker
    maker = nodemaker.NodeMaker(None, None, None, None, None, {"k": 3, "n": 10}, None, None)
    children = {name: (maker.create_from_cap(rw and rw.encode(), ro and ro.encode()), json.loads(meta)) for name, rw, ro, meta in data[1]}
    result = dirnode.pack_children(children, bytes.fromhex(data[0])).hex()`,
    [WRITE_KEY.toHex(), children],
  );
  assert.equal(listing.pack().toHex(), theirs);
  const asReader = new Listing({ isImmutable: false }, listing.pack());
  assert([...asReader].every(([, { target }]) => !capTextsOf(target).writeCap));
  assert.equal(asReader.get("\u{1f600}").target.readCap, "ro.x-future:read");

  const damage = fc.property(fc.nat(theirs.length / 2 - 1), fc.nat(255), (position, byte) => {
    try {
      [
        ...new Listing(
          { isImmutable: false, writeKey: WRITE_KEY },
          listing.pack().with(position, byte),
        ),
      ];
    } catch (error) {
      assert(error instanceof TahoeError, error);
    }
  });
  await fc.assert(damage, { seed: 9, numRuns: 500 });
});

Deno.test("a link that breaks the rules is hidden and kept, and grants no writing", () => {
  const entry = (name, readCap) =>
    netstring(concat([name, readCap, NO_BYTES, "NaN"].map(netstring)));
  const content = concat([entry("bad", "URI:CHK:short"), entry("sly", WRITE_CAP)]);
  const listing = new Listing({ isImmutable: false }, content);
  assert.deepEqual([...listing].map(([name, { target }]) => [name, authorityOf(target)]), [[
    "sly",
    "read",
  ]]);
  assert.deepEqual(listing.pack(), content);
  assert.deepEqual([...new Listing({ isImmutable: true }, content)], []);
  assert.throws(() => new Listing({ isImmutable: true }, utf8("text")), /not a directory/);
  assert.throws(() => targetOf({ writeCap: "x-future:write" }), /MustNotBeUnknownRWError/);
});

Deno.test("links keep their times, and read-only is transitive", async () => {
  await using grid = await LocalGrid.start(3);
  const clock = new ManualClock();
  const gateway = await grid.addGateway({}, { clock });
  const inner = await createDirectory(gateway, [["file", FILE]], { format: "MDMF" });
  const root = await createDirectory(gateway);
  await setLinks(gateway, root, [["a", { target: inner }], ["b", {
    target: inner,
    metadata: { "no-write": true },
  }]]);
  const before = (await readDirectory(gateway, root)).get("a").metadata.tahoe;
  clock.advance(1);
  await setLinks(gateway, root, [["a", {
    target: inner,
    metadata: { tahoe: { linkcrtime: 1 }, own: 2 },
  }]]);
  const listing = await readDirectory(gateway, root);
  const { own, tahoe } = listing.get("a").metadata;
  assert(
    own === 2 && tahoe.linkcrtime === before.linkcrtime && tahoe.linkmotime > before.linkmotime,
  );
  assert.deepEqual([...listing].map(([, link]) => authorityOf(link.target)), ["write", "read"]);
  assert.equal(
    authorityOf((await readDirectory(gateway, readOnlyOf(root))).get("a").target),
    "read",
  );

  await assert.rejects(
    setLinks(gateway, root, [["c", FILE], ["a", FILE]], { replace: "only-files" }),
    { kind: "conflict" },
  );
  await assert.rejects(treeOf(gateway).remove(at(root, "c")), { kind: "not-found" });
  await assert.rejects(treeOf(gateway).remove(at(readOnlyOf(root), "a")), { kind: "forbidden" });
  await assert.rejects(
    createImmutableDirectory(gateway, [["a", { target: readOnlyOf(inner) }]]),
    /DeepImmutable/,
  );
  await treeOf(gateway).move(at(inner, "file"), at(root, "moved"));
  await treeOf(gateway).move(at(root, "b"), at(root, "c"));
  await treeOf(gateway).move(at(root, "c"), at(root, "c"));
  assert.deepEqual([await namesIn(gateway, root), await namesIn(gateway, inner)], [[
    "a",
    "c",
    "moved",
  ], []]);
});

Deno.test("50 links at once all arrive, through one gateway or three", async () => {
  await using grid = await LocalGrid.start(10);
  // The key and the timing decide who wins each race, and how many tries the others need.
  const world = new World(1);
  let made = 0;
  const keys = { take: () => Promise.resolve(rsaKey(made++)) };
  const seeded = { clock: world, randomBytes: world.bytes, keys };
  const gateways = await Promise.all([0, 1, 2].map(() => grid.addGateway({}, seeded)));
  for (const count of [1, 3]) {
    const root = await world.run(createDirectory(gateways[0]), HOUR);
    const names = Array.from({ length: 50 }, (_, i) => `${i + 10}`);
    const linking = names.map((name, i) =>
      setLinks(gateways[i % count], root, [[name, FILE]], { replace: false })
    );
    await world.run(Promise.all(linking), HOUR);
    assert.deepEqual(await world.run(namesIn(gateways[0], root), HOUR), names);
    // Servers that answer out of step make the writers split the shares between them.
    for (const server of grid.servers) {
      server.fault = (method, _, proceed) =>
        method === "version" ? proceed() : world.sleep(world.random() * 3).then(proceed);
    }
  }
});

Deno.test("a bug while reading one directory does not end a walk", async () => {
  await using grid = await LocalGrid.start(2, { needed: 1, happy: 2, total: 2 });
  const { gateway } = grid;
  const cursed = await createDirectory(gateway, [["hidden", FILE]]);
  const other = await createDirectory(gateway, [["file", FILE]]);
  const root = await createDirectory(gateway, [["a", { target: cursed }], ["b", {
    target: other,
  }]]);
  // What goes wrong inside a request is put down to its server, so the bug has to come before that.
  const orderFor = gateway.roster.orderFor.bind(gateway.roster);
  gateway.roster.orderFor = (storageIndex) => {
    if (storageIndex.toHex() === cursed.storageIndex.toHex()) throw new RangeError("a bug");
    return orderFor(storageIndex);
  };
  const found = await Array.fromAsync(treeOf(gateway).walk(at(root)));
  assert.deepEqual(found.map(({ path, error }) => [path.join("/"), error?.message]), [
    ["", undefined],
    ["a", "internal error: a bug"],
    ["b", undefined],
    ["b/file", undefined],
  ]);
  assert(found[1].error.cause instanceof RangeError);
});
