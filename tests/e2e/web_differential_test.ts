import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { request } from "node:http";
import { toBase32 } from "../../core/base32.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { gridTest, waitFor } from "../support/grid.ts";
import { LOST_DIRECTORY, SCRIPT, type Step } from "../web/script.ts";

const HEADERS = ["etag", "location", "content-range", "content-disposition", "content-encoding"];
const FILE_HEADERS = ["accept-ranges", "content-length", "content-type", "x-frame-options"];

/** Not `fetch`, which would tidy the path, follow redirects and undo encodings. */
async function send(node, { line, body, headers = {}, form }: Step, known = {}) {
  const fill = (text, escape = (cap) => cap) =>
    text.replace(/\$(\w+)/g, (_, n) => escape(known[n]));
  const [method, path] = fill(line, encodeURIComponent).split(" ");
  if (typeof body === "string") body = fill(body);
  if (form) {
    const data = new FormData();
    for (const [name, value, file] of form) {
      data.append(name, file ? new File([value], file) : value);
    }
    const encoded = new Response(data);
    headers = { "content-type": encoded.headers.get("content-type") };
    body = await encoded.bytes();
  }
  headers = { ...headers, "content-length": Buffer.byteLength(body ?? "") };
  const response = await new Promise((resolve, reject) => {
    request(node.url, { method, path, headers, agent: false }, resolve).on("error", reject).end(
      body,
    );
  });
  const text = Buffer.concat(await Array.fromAsync(response)).toString("latin1");
  const status = response.statusCode;
  const isFile = status < 300 && "accept-ranges" in response.headers;
  const kept = status >= 400 ? [] : isFile ? [...HEADERS, ...FILE_HEADERS] : HEADERS;
  const pairs = kept.map((name) => [name, response.headers[name]]).filter(([, value]) => value);
  return { status, headers: Object.fromEntries(pairs), text };
}

/** Without what cannot be equal: the keys of mutable files, times, and the gateway's address. */
function comparable({ status, headers, text }) {
  const masked = (text) =>
    text.replace(/(URI:(?:SSK|MDMF|DIR2)(?:-MDMF)?(?:-RO|-Verifier)?):\w{26}:\w{52}/g, "$1")
      .replace(/("link(?:cr|mo)time": )[\d.]+/g, "$10");
  if (headers.location) {
    const location = masked(
      headers.location.replace(/^http:\/\/[^/]+|/, "").replace(/%(25)?3A/g, ":"),
    );
    return { status, location };
  }
  if (status >= 400) return { status };
  return { status, headers, body: /^\[\s+"/.test(text) ? JSON.parse(masked(text)) : masked(text) };
}

gridTest("the web API answers as Python's does", async (grid, step) => {
  await grid.addServers(2);
  const [python, ours] = await Promise.all(["python", "ours"].map(async (by) => {
    const shares = { needed: 1, happy: 2, total: 2 };
    const gateway = await grid.addGateway({ by, shares, start: false });
    await Deno.writeTextFile(gateway.path("private/convergence"), toBase32(seededBytes("c", 32)));
    await gateway.start();
    await gateway.waitForServers(2);
    return gateway;
  }));
  const [theirCaps, ourCaps] = [{}, {}];
  // In turn: both would upload the same shares, and get in each other's way.
  const both = async (
    step,
  ) => [await send(python, step, theirCaps), await send(ours, step, ourCaps)];

  await step("request by request", async () => {
    const failures = [];
    for (const step of SCRIPT) {
      const answers = await both(step);
      if (step.as) [theirCaps[step.as], ourCaps[step.as]] = answers.map(({ text }) => text);
      try {
        answers.forEach(({ status, headers, text }, side) => {
          if (step.says) assert.match(text, step.says);
          const whole = `${status} ${JSON.stringify(headers)}\n${text}`;
          if (step.differs) assert.match(whole, step.differs[side + 1]);
        });
        // Every file has a tag here. Python's must be ours, where it gives one.
        if (!answers[0].headers.etag && "accept-ranges" in answers[1].headers) {
          assert(answers[1].headers.etag);
          delete answers[1].headers.etag;
        }
        if (!step.differs) assert.deepEqual(comparable(answers[1]), comparable(answers[0]));
      } catch (error) {
        failures.push(`${step.line}\n${error.message.slice(0, 1500)}`);
      }
    }
    assert.equal(failures.length, 0, failures.join("\n\n"));
  });

  await step("walks of one tree with a cycle are the same", async () => {
    const root = theirCaps.dir;
    const links = { loop: root, again: theirCaps.chk, ro: theirCaps.readFile, e: theirCaps.empty };
    await send(ours, { line: `DELETE /uri/${root}/two%20words` });
    for (const [name, body] of Object.entries(links)) {
      await send(ours, { line: `PUT /uri/${root}/full/${name}?t=uri`, body });
    }
    const lines = (await both({ line: `POST /uri/${root}?t=stream-manifest` }))
      .map(({ text }) => text.trim().split("\n").map((line) => JSON.parse(line)));
    assert.ok(lines[0].length > 20);
    assert.deepEqual(lines[1], lines[0]);

    for (const kind of ["manifest", "deep-size", "deep-stats"]) {
      await both({ line: `POST /uri/${root}?t=start-${kind}&ophandle=h` });
      const results = await waitFor(kind, async () => {
        const all = await both({ line: "GET /operations/h?output=JSON" });
        const results = all.map(({ text }) => JSON.parse(text));
        return results.every(({ finished }) => finished) && results;
      });
      for (const result of results) result.verifycaps?.sort(), result["storage-index"]?.sort();
      assert.deepEqual(results[1], results[0]);
      const texts = await both({ line: "GET /operations/h?output=text&release-after-complete=1" });
      if (kind !== "deep-stats") assert.deepEqual(texts[1], texts[0]);
    }
  });

  await step("Python's commands work against our gateway, and hear of failures", async () => {
    const run = (args, stdin?) => ours.cli(args, { by: "python", stdin });
    const content = seededBytes("large", 20 * 2 ** 20);
    await send(ours, { line: `PUT /uri/${ourCaps.filled}/lost?t=uri`, body: LOST_DIRECTORY });
    const [put, refused, manifest, stats] = await Promise.all([
      run(["put", "-", `${ourCaps.dir}/cli/é`], content.subarray(0, 9999)),
      run(["put", "-", `${ourCaps.readDir}/x`], content),
      run(["manifest", ourCaps.filled]),
      run(["stats", ourCaps.filled]),
    ]);
    assert.equal(put.code, 0, put.stderr);
    const stored = await ours.fetch(`uri/${ourCaps.dir}/cli/é`);
    assertSameBytes(await stored.bytes(), content.subarray(0, 9999));
    assert.match(refused.stderr, /400.*NotWriteableError/s);
    assert.match(manifest.text, / lost\n/, manifest.stderr);
    assert.equal(manifest.code, 1);
    // Python's `stats` exits 0 whatever a poll answers, but it prints no figures.
    assert.equal(stats.text, "");
    for (const { stderr } of [manifest, stats]) {
      assert.match(stderr, /could not read the directory/);
    }
  });
});

Deno.test("the manual lists the differences that the script expects, and no others", () => {
  const manual = Deno.readTextFileSync(new URL("../../docs/reference/web-api.md", import.meta.url));
  const section = manual.split("## Differences from Python")[1];
  const listed = [...section.matchAll(/^\| \*\*(.+?)\*\*/gm)].map(([, row]) => row);
  const expected = new Set(SCRIPT.flatMap(({ differs }) => differs?.[0] ?? []));
  assert.deepEqual(listed.sort(), [...expected].sort());
});
