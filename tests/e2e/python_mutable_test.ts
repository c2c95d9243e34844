import assert from "node:assert/strict";
import { generateKeyPairSync } from "node:crypto";
import { concat } from "../../base/bytes.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { gridTest } from "../support/grid.ts";

async function ask(gateway, method: string, route: string, body?): Promise<Buffer> {
  const response = await gateway.fetch(route, { method, body });
  const bytes = Buffer.from(await response.bytes());
  assert(response.ok, `${gateway.runBy} answered ${response.status}: ${bytes}`);
  return bytes;
}
const json = async (...args) => JSON.parse(await ask(...args));

gridTest("mutable files, directories and repairs between Python and us", async (grid, step) => {
  const servers = await Promise.all([grid.addServer(), grid.addServer({ by: "python" })]);
  const shares = { needed: 2, happy: 2, total: 4 };
  const [ours, theirs] = await Promise.all(
    ["ours", "python"].map((by) => grid.addGateway({ by, shares })),
  );
  const pairs = [[ours, theirs], [theirs, ours]];
  const verified = async (gateway, cap, more = "") =>
    await json(gateway, "POST", `uri/${cap}?t=check&verify=true&output=json${more}`);
  const filesOf = async (cap) => {
    const index = (await json(ours, "POST", `uri/${cap}?t=check&output=json`))["storage-index"];
    const all = (await Promise.all(servers.map((server) => server.shareFiles()))).flat();
    return all.filter((path) => path.includes(index)).sort();
  };

  await step("each reads, and then changes, the other's mutable files", async () => {
    for (const [maker, other] of pairs) {
      for (const format of ["SDMF", "MDMF"]) {
        const cap = await ask(maker, "PUT", `uri?format=${format}`, "");
        assert.equal((await ask(other, "GET", `uri/${cap}`)).length, 0);
        const content = seededBytes(format, 300_001);
        await ask(maker, "PUT", `uri/${cap}`, content);
        for (const [writer, reader, offset] of [[other, maker, 140_000], [maker, other, 7]]) {
          await ask(writer, "PUT", `uri/${cap}?offset=${offset}`, "patch");
          content.set(Buffer.from("patch"), offset);
          assertSameBytes(await ask(reader, "GET", `uri/${cap}`), content);
        }
        await ask(other, "PUT", `uri/${cap}`, "short");
        assert.equal(String(await ask(maker, "GET", `uri/${cap}`)), "short");
        for (const gateway of [ours, theirs]) {
          assert((await verified(gateway, cap)).results.healthy);
        }
      }
    }
  });

  await step("each reads a large MDMF file that the other wrote and updated", async () => {
    const segment = 128 * 1024;
    for (const [maker, other] of pairs) {
      let content = seededBytes(maker.name, 31 * segment - 100);
      const cap = await ask(maker, "PUT", "uri?format=mdmf", content);
      const updates = [
        [other, 5 * segment - 3, 10],
        [maker, 9 * segment + 1, 2 * segment],
        [theirs, 31 * segment - 150, 300],
        [ours, 31 * segment + 150, 20 * segment], // Past a power of two, and streamed.
        [theirs, 40 * segment + 1, 5],
        [ours, 0, 1],
      ];
      for (const [writer, offset, size] of updates) {
        const data = seededBytes(offset, size);
        await ask(writer, "PUT", `uri/${cap}?offset=${offset}`, data);
        content = concat([content.subarray(0, offset), data, content.subarray(offset + size)]);
        assertSameBytes(await ask(writer === ours ? theirs : ours, "GET", `uri/${cap}`), content);
      }
      await Deno.remove((await filesOf(cap))[0]);
      assert((await verified(ours, cap, "&repair=true"))["repair-successful"]);
      assert((await verified(theirs, cap)).results.healthy);
    }
  });

  await step("each reads, and then changes, the other's directories", async () => {
    for (const [[maker, other], format] of [[pairs[0], "SDMF"], [pairs[1], "MDMF"]]) {
      const root = await ask(maker, "POST", `uri?t=mkdir&format=${format}`);
      await ask(maker, "PUT", `uri/${root}/e%CC%81/one`, "1");
      await ask(other, "PUT", `uri/${root}/%C3%A9/two`, "2");
      await ask(other, "POST", `uri/${root}/%C3%A9?t=rename&from_name=one&to_name=three`);
      const listings = await Promise.all(
        [maker, other].map((g) => json(g, "GET", `uri/${root}/%C3%A9?t=json`)),
      );
      assert.deepEqual(listings[0], listings[1]);
      assert.deepEqual(Object.keys(listings[0][1].children), ["three", "two"]);
    }
  });

  await step("with a supplied key, our cap is Python's", async () => {
    const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
    const der = privateKey.export({ format: "der", type: "pkcs1" });
    const route = `uri?t=mkdir&private-key=${
      encodeURIComponent(der.toBase64({ alphabet: "base64url" }))
    }`;
    const cap = await ask(theirs, "POST", route);
    for (const path of await filesOf(cap)) await Deno.remove(path);
    assert.deepEqual(await ask(ours, "POST", route), cap);
  });

  await step("each calls healthy what the other has repaired", async () => {
    for (const [repairer, judge] of pairs) {
      for (const format of ["CHK", "SDMF", "MDMF"]) {
        const cap = await ask(
          judge,
          "PUT",
          `uri?format=${format}`,
          seededBytes(judge.name, 200_000),
        );
        for (const path of (await filesOf(cap)).slice(1, 3)) await Deno.remove(path);
        assert.equal((await verified(judge, cap)).results["count-shares-good"], 2);
        assert((await verified(repairer, cap, "&repair=true"))["repair-successful"]);
        const [first, second] = [await verified(judge, cap), await verified(repairer, cap)];
        assert(first.results.healthy);
        for (const { results } of [first, second]) {
          results["servers-responding"].sort();
          // Keys of our own, beside Python's.
          if (results.verdict === "healthy") delete results.verdict, delete results.margin;
        }
        assert.deepEqual(first, second);
      }
    }
  });

  await step("with one lease secret, either renews the other's lease", async () => {
    await Deno.copyFile(theirs.path("private/secret"), ours.path("private/secret"));
    await ours.restart();
    await ours.waitForServers(servers.length);
    for (const [maker, renewer] of pairs) {
      const cap = await ask(maker, "PUT", "uri", seededBytes(`lease ${maker.name}`, 1000));
      await verified(renewer, cap, "&add-lease=true");
      const leaseCounts = (await filesOf(cap)).map((path) =>
        Buffer.from(Deno.readFileSync(path)).readUInt32BE(8)
      );
      assert.deepEqual(leaseCounts, [1, 1, 1, 1]);
    }
  });
});
