import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { toBase32 } from "../../core/base32.ts";
import { parseCap } from "../../core/caps.ts";
import { generatePrivateKeyPem, issueCertificate } from "../../core/issue_certificate.ts";
import { serveWeb } from "../../node/fronts/web/http/server.ts";
import { compile, GATEWAY } from "../config/support.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { runOk, waitFor } from "../support/grid.ts";
import { LOST_DIRECTORY } from "./script.ts";
import { localWeb } from "./support.ts";

const CONTENT = seededBytes("content", 300_000);
const MULTIPART = { "content-type": "multipart/form-data; boundary=edge" };
const FILE_HEAD = '--edge\r\nContent-Disposition: form-data; name="file"; filename="f"\r\n\r\n';

Deno.test("the web API", async (t) => {
  await using web = await localWeb();
  const { ok, send, status, grid } = web;
  const mkdir = async () => `/uri/${encodeURIComponent(await ok("POST", "/uri?t=mkdir"))}`;
  const childrenOf = async (path) => JSON.parse(await ok("GET", `${path}/?t=json`))[1].children;

  await t.step("Duplicati: an escaped cap, linkmotime, and 404 for what is missing", async () => {
    const dir = await mkdir();
    assert.equal(await status("GET", `${dir}/set/?t=json`), 404);
    await ok("POST", `${dir}/set/?t=mkdir`);
    assert.equal(await status("PUT", `${dir}/set/volume`, CONTENT), 201);
    const { size, metadata } = (await childrenOf(`${dir}/set`)).volume[1];
    assert.equal(size, CONTENT.length);
    assert.ok(Math.abs(metadata.tahoe.linkmotime - Date.now() / 1000) < 600);
    assertSameBytes(await (await send("GET", `${dir}/set/volume`)).bytes(), CONTENT);
    await ok("DELETE", `${dir}/set/volume`);
    assert.equal(await status("DELETE", `${dir}/set/volume`), 404);
  });

  await t.step("Gridsync: the servers' status, and a directory from a given key", async () => {
    assert.match(
      JSON.parse(await ok("GET", "/?t=json")).servers[0].connection_status,
      /^Connected/,
    );
    const key = (await grid.gateway.keys.take()).toBase64({ alphabet: "base64url" });
    const cap = await ok("POST", `/uri?t=mkdir&private-key=${key}`);
    assert.deepEqual(await childrenOf(`/uri/${cap}`), {});
    await using elsewhere = await localWeb();
    assert.equal(await elsewhere.ok("POST", `/uri?t=mkdir&private-key=${key}`), cap);
    assert.equal(await status("POST", "/uri?t=mkdir&private-key=AAAA"), 400);
  });

  await t.step("magic-folder: a snapshot is linked, and fetched by uri=", async () => {
    const [dir, cap] = [await mkdir(), await ok("PUT", "/uri", CONTENT)];
    const children = JSON.stringify({ content: ["filenode", { ro_uri: cap }] });
    const snapshot = await ok("POST", "/uri?t=mkdir-immutable", children);
    assert.equal(await ok("PUT", `${dir}/a%40_b?t=uri&replace=false`, snapshot), snapshot);
    assert.equal(await status("PUT", `${dir}/a%40_b?t=uri&replace=false`, snapshot), 409);
    const location = (await send("GET", `/uri?uri=${cap}`)).headers.get("location");
    assertSameBytes(await (await send("GET", location)).bytes(), CONTENT);
  });

  await t.step("uploads into one missing directory at the same time all arrive", async () => {
    const dir = await mkdir();
    await Promise.all(Array.from({ length: 50 }, (_, i) => ok("PUT", `${dir}/a/b/${i}`, "x")));
    assert.equal(Object.keys(await childrenOf(`${dir}/a/b`)).length, 50);
  });

  await t.step("a form's fields may follow its file, and half a form stores nothing", async () => {
    const dir = await mkdir();
    const form = new FormData();
    form.append("file", new File([CONTENT], "ignored"));
    form.append("t", "upload");
    form.append("name", "page.html");
    await ok("POST", dir, form);
    assert.equal(await status("POST", `${dir}/new/?t=upload`, `${FILE_HEAD}half`, MULTIPART), 400);
    form.append("padding", "x".repeat(2 ** 20));
    assert.equal(await status("POST", `${dir}/new/`, form), 413);
    assert.deepEqual(Object.keys(await childrenOf(dir)), ["page.html"]);
    const response = await send("GET", `${dir}/page.html`);
    assertSameBytes(await response.bytes(), CONTENT);
    assert.equal(response.headers.get("content-type"), "text/html");
    assert.equal(response.headers.get("content-security-policy"), "sandbox");
    assert.equal(response.headers.get("referrer-policy"), "no-referrer");
  });

  await t.step("what is bound to fail is refused before its body is taken", async () => {
    const dir = await mkdir();
    await ok("PUT", `${dir}/taken`, "x");
    const readOnly = `/uri/${await ok("GET", `${dir}?t=readonly-uri`)}`;
    for (
      const [method, path, expected] of [
        ["PUT", `${readOnly}/a/b`, 400],
        ["PUT", `${dir}/taken?replace=false`, 409],
        ["POST", `${readOnly}?t=upload`, 400],
        ["POST", `${dir}?t=upload&name=taken&replace=false`, 409],
      ]
    ) {
      let isTaken = false;
      const body = new ReadableStream({ pull: (c) => (isTaken = true, c.close()) }, {
        highWaterMark: 0,
      });
      assert.deepEqual([await status(method, path, body, MULTIPART), isTaken], [expected, false]);
    }
  });

  await t.step("a name is UTF-8, and cannot add a line to an error", async () => {
    assert.equal(await status("PUT", `${await mkdir()}/%FF`, "x"), 400);
    const response = await send("GET", `${await mkdir()}/a%0Ahint:%20b`);
    assert.equal(await response.text(), "No such child: a\\x0ahint: b\n");
  });

  await t.step("a walk reports a lost directory, and goes on", async () => {
    const dir = await mkdir();
    await ok("PUT", `${dir}/a?t=uri`, LOST_DIRECTORY);
    await ok("PUT", `${dir}/b/file`, "x");
    const lines = (await ok("POST", `${dir}?t=stream-manifest`)).trim().split("\n");
    const entries = lines.slice(0, 4).map((line) => JSON.parse(line));
    assert.deepEqual(entries.map(({ path }) => path.join("/")), ["", "a", "b", "b/file"]);
    assert.match(entries[1].error, /UnrecoverableFileError/);
    assert.match(lines[5], /^ERROR: could not read the directory "a"/);
    await ok("POST", `${dir}?t=start-deep-stats&ophandle=h`);
    await waitFor("the walk", async () => await status("GET", "/operations/h") === 410);
    const results = JSON.parse(await ok("GET", "/operations/h?partial=true"));
    assert.deepEqual([results["count-files"], results.errors[0].path], [1, ["a"]]);
  });

  await t.step("the blacklist applies as it changes", async () => {
    const dir = await mkdir();
    const file = await ok("PUT", `${dir}/sub/file`, CONTENT);
    const sub = await ok("GET", `${dir}/sub?t=uri`);
    const path = grid.scratch.path("access.blacklist");
    const lineFor = (cap) => `# why\r\n\r\n${toBase32(parseCap(cap).storageIndex)}\tnot ours\r\n`;
    Deno.writeTextFileSync(path, lineFor(file));
    assert.equal(await (await send("GET", `/uri/${file}`)).text(), "Access Prohibited: not ours\n");
    assert.equal(await status("GET", `/file/${file}/name`), 403);
    assert.ok((await childrenOf(`${dir}/sub`)).file);
    Deno.writeFileSync(path, Buffer.from(`\ufeff${lineFor(sub)}`, "utf16le"));
    assert.equal(await status("GET", `/uri/${file}`), 200);
    assert.equal(await status("GET", `${dir}/sub/file`), 403);
    assert.equal(await status("GET", `${dir}/sub?t=json`), 403);
    assert.doesNotMatch(await ok("POST", `${dir}?t=stream-manifest`), /"file"/);
    await ok("DELETE", `${dir}/sub`);
    Deno.writeTextFileSync(path, "\nnonsense\n");
    assert.match(await (await send("GET", `/uri/${file}`)).text(), /access.blacklist: line 2/);
    Deno.removeSync(path);
    assert.equal(await status("GET", `/uri/${sub}/file`), 200);
  });

  await t.step("/static serves its folder and nothing else", async () => {
    Deno.mkdirSync(grid.scratch.path("public_html/a"), { recursive: true });
    Deno.writeFileSync(grid.scratch.path("public_html/a/index.html"), CONTENT);
    Deno.writeTextFileSync(grid.scratch.path("outside"), "x");
    assert.equal((await send("GET", "/static/a")).headers.get("location"), "/static/a/");
    assertSameBytes(await (await send("GET", "/static/a/")).bytes(), CONTENT);
    for (const name of ["..%2Foutside", "a%00", "absent"]) {
      assert.equal(await status("GET", `/static/${name}`), 404);
    }
  });

  await t.step("ssl: in web.port serves HTTPS", async () => {
    const key = await generatePrivateKeyPem();
    const path = grid.scratch.path("both.pem");
    const listenOn = (rest) =>
      compile(`[node]\nweb.port = ssl:0:interface=127.0.0.1${rest}\n${GATEWAY}`).config.web.listen;
    assert.deepEqual(listenOn("").tls, { key: "/n/server.pem", certificates: ["/n/server.pem"] });
    const serve = () => serveWeb(listenOn(`:privateKey=${path}`), web.handler, () => {});
    await assert.rejects(serve(), /cannot serve HTTPS with .*both\.pem/);
    const certificate = await issueCertificate(key);
    Deno.writeTextFileSync(path, `${await generatePrivateKeyPem()}\n${certificate}`);
    await assert.rejects(serve(), /for another key/);
    Deno.writeTextFileSync(path, `${key}\n${certificate}`);
    await using server = await serve();
    assert.match(server.url, /^https:/);
    assert.equal((await runOk(["curl", "-sk", `${server.url}uri/URI:LIT:nbuq`])).text, "hi");
  });
});

Deno.test("mutable.format is the format of what is new, unless the request names one", async () => {
  await using web = await localWeb({ mutableFormat: "MDMF" });
  assert.match(await web.ok("POST", "/uri?t=mkdir"), /^URI:DIR2-MDMF:/);
  assert.match(await web.ok("PUT", "/uri?mutable=true", "text"), /^URI:MDMF:/);
  assert.match(await web.ok("PUT", "/uri?mutable=true&format=sdmf", "text"), /^URI:SSK:/);
  assert.match(await web.ok("PUT", "/uri", "text"), /^URI:LIT:/);
});

Deno.test("a tiny immutable directory lives in its cap, and needs no server", async () => {
  await using web = await localWeb();
  for (const server of web.grid.servers) server.isDown = true;
  const make = (children) => web.ok("POST", "/uri?t=mkdir-immutable", JSON.stringify(children));
  const list = async (cap) => JSON.parse(await web.ok("GET", `/uri/${cap}?t=json`))[1];
  const cap = await make({ a: ["filenode", { ro_uri: "URI:LIT:mzuwyzi" }] });
  assert.match(cap, /^URI:DIR2-LIT:\w+$/);
  const { mutable, ro_uri, children } = await list(cap);
  assert.deepEqual([mutable, ro_uri, Object.keys(children)], [false, cap, ["a"]]);
  assert.equal(await web.ok("GET", `/uri/${cap}/a`), "file");
  assert.equal(await web.status("GET", `/uri/${cap}/b`), 404);
  assert.equal(await make({}), "URI:DIR2-LIT:");
  assert.deepEqual((await list("URI:DIR2-LIT:")).children, {});
});
