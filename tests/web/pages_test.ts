import assert from "node:assert/strict";
import { formatDuration, formatSize } from "../../node/fronts/web/pages/format.ts";
import { localWeb } from "./support.ts";

Deno.test("browsers get pages, and programs what they had", async () => {
  await using web = await localWeb();
  const directory = `/uri/${await web.ok("POST", "/uri?t=mkdir")}/`;
  await web.ok("POST", `${directory}?t=start-manifest&ophandle=m`);
  const isPage = async (method: string, path: string, accept: string) =>
    (await web.send(method, path, undefined, { accept })).headers.get("content-type")
      .startsWith("text/html");
  for (
    const [method, path, forData] of [
      ["GET", directory, "?t=json"],
      ["POST", `${directory}?t=check`, "&output=JSON"],
      ["GET", "/operations/m", "?output=json"],
      ["GET", `${directory}missing`],
      ["GET", "/missing"],
    ]
  ) {
    assert.ok(await isPage(method, path, "text/html,*/*;q=0.8"), path);
    assert.ok(!await isPage(method, path, "*/*"), path);
    assert.ok(!await isPage(method, path, "text/html;q=0, text/plain"), path);
    if (forData) assert.ok(!await isPage(method, path + forData, "text/html"), path);
  }
});

Deno.test("a figure that rounds up takes the next unit", () => {
  assert.deepEqual([1023, 1024, 2 ** 20 - 1].map(formatSize), ["1023 B", "1.0 KiB", "1.0 MiB"]);
  assert.deepEqual([999.9, 59_900].map(formatDuration), ["1.00 s", "1 min 0 s"]);
});
