import assert from "node:assert/strict";
import { MAX_MUTABLE_SIZE } from "../../core/mutable/layout.ts";
import { localWeb } from "./support.ts";

const FORM = "multipart/form-data; boundary=b";

Deno.test("a Content-Length over a limit is refused before the body is read", async () => {
  await using web = await localWeb();
  const directory = `/uri/${await web.ok("POST", "/uri?t=mkdir")}`;
  const sdmf = `/uri/${await web.ok("PUT", `${directory}/sdmf?format=sdmf`, "old")}`;
  const mdmf = `/uri/${await web.ok("PUT", `${directory}/mdmf?format=mdmf`, "old")}`;
  const outcomeOf = async (method, path, type?, length = MAX_MUTABLE_SIZE + 2 ** 22) => {
    let wasRead = false;
    const pull = (controller) => (wasRead = true, controller.close());
    const headers = { "content-length": length, ...type && { "content-type": type } };
    const body = new ReadableStream({ pull }, { highWaterMark: 0 });
    return { status: await web.status(method, path, body, headers), wasRead };
  };

  const refused = [
    ["PUT", "/uri?format=sdmf", undefined, MAX_MUTABLE_SIZE + 1],
    ["PUT", "/uri?mutable=true"],
    ["PUT", `${directory}/new?format=sdmf`],
    ["PUT", `${directory}/sdmf?format=mdmf`],
    ["PUT", `${sdmf}?offset=3`, undefined, MAX_MUTABLE_SIZE - 2],
    ["POST", "/uri?format=sdmf", FORM],
    ["POST", `${sdmf}?t=upload`, FORM],
    ["POST", `${directory}?t=upload&name=sdmf`, FORM],
    ["POST", `${directory}?t=upload&format=sdmf`, FORM],
    ["POST", `${directory}?t=set_children`, "application/json"],
    ["POST", "/uri?t=mkdir-with-children", "application/x-www-form-urlencoded"],
    ["PUT", `${directory}/link?t=uri`],
  ];
  for (const request of refused) {
    assert.deepEqual(await outcomeOf(...request), { status: 413, wasRead: false }, request[1]);
  }
  // These get as far as finding that the body is cut off.
  const taken = [
    ["PUT", "/uri?format=sdmf", undefined, MAX_MUTABLE_SIZE],
    ["PUT", "/uri?format=mdmf"],
    ["PUT", `${directory}/mdmf?format=sdmf`],
    ["POST", `${mdmf}?t=upload`, FORM],
    ["POST", "/uri?format=sdmf", FORM, MAX_MUTABLE_SIZE + 1000],
  ];
  for (const request of taken) {
    assert.deepEqual(await outcomeOf(...request), { status: 400, wasRead: true }, request[1]);
  }
  assert.deepEqual([await web.ok("GET", sdmf), await web.ok("GET", mdmf)], ["old", "old"]);
});
