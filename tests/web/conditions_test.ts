import assert from "node:assert/strict";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { localWeb } from "./support.ts";

Deno.test("conditional requests", async (t) => {
  await using web = await localWeb();
  const root = `/uri/${await web.ok("POST", "/uri?t=mkdir")}`;
  const tagOf = async (path) => (await web.send("GET", path)).headers.get("etag");

  await t.step("of eight PUTs with If-None-Match: *, one wins", async () => {
    const contents = Array.from({ length: 8 }, (_, i) => seededBytes(i, 1000));
    const statuses = await Promise.all(
      contents.map((content) => web.status("PUT", `${root}/x`, content, { "if-none-match": "*" })),
    );
    assert.deepEqual(statuses.toSorted(), [201, ...Array(7).fill(412)]);
    const stored = await (await web.send("GET", `${root}/x`)).bytes();
    assertSameBytes(stored, contents[statuses.indexOf(201)]);
  });

  await t.step("a POST obeys a condition on its one name, or refuses it", async () => {
    const post = (query) => web.status("POST", `${root}?${query}`, "", { "if-match": "other" });
    const before = await web.ok("GET", `${root}?t=json`);
    for (const query of ["t=unlink", "t=uri&uri=URI:LIT:me", "t=mkdir"]) {
      assert.equal(await post(`${query}&name=x`), 412);
    }
    assert.equal(await post("t=rename&from_name=x&to_name=y"), 400);
    assert.equal(await web.ok("GET", `${root}?t=json`), before);
  });

  for (const [format, size] of [["CHK", 1000], ["CHK", 20], ["SDMF", 1000], ["MDMF", 1000]]) {
    const path = `${root}/${format}${size}`;
    const content = (seed) => seededBytes(seed, size);

    await t.step(`${format} of ${size}: of PUTs with one If-Match, one wins`, async () => {
      await web.ok("PUT", `${path}?format=${format}`, content("first"));
      const headers = { "if-match": `"${await tagOf(path)}"` };
      const statuses = await Promise.all(
        [1, 2, 3].map((seed) => web.status("PUT", path, content(seed), headers)),
      );
      assert.deepEqual(statuses.toSorted(), [200, 412, 412]);
      for (const method of ["GET", "DELETE"]) {
        assert.equal(await web.status(method, path, undefined, headers), 412);
      }
      const unchanged = { "if-none-match": await tagOf(path) };
      assert.equal(await web.status("GET", path, undefined, unchanged), 304);
    });

    await t.step(`${format} of ${size}: a resumed download starts again if replaced`, async () => {
      const headers = { range: "bytes=10-", "if-range": await tagOf(path) };
      assert.equal(await web.status("GET", path, undefined, headers), 206);
      await web.ok("PUT", path, content("replaced"));
      const response = await web.send("GET", path, undefined, headers);
      assert.equal(response.status, 200);
      assertSameBytes(await response.bytes(), content("replaced"));
    });
  }
});
