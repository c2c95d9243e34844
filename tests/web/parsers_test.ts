import * as fc from "fast-check";
import assert from "node:assert/strict";
import { concat, textOf, utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { parseBlacklist } from "../../node/tree/blacklist.ts";
import { parseChildren } from "../../node/fronts/web/api/children.ts";
import { attachment } from "../../node/fronts/web/api/file_response.ts";
import { MAX_FORM_PARTS, MAX_PART_HEAD_SIZE } from "../../node/fronts/web/http/limits.ts";
import { parseMultipart } from "../../node/fronts/web/http/multipart.ts";
import { redirect } from "../../node/fronts/web/http/responses.ts";
import { escaped, parseAddress } from "../../node/fronts/web/http/url.ts";

const SEEDED = { seed: 4, numRuns: 200 };
const anyText = fc.string({ unit: "binary", minLength: 1 });
const madeOf = (...units) =>
  fc.array(fc.constantFrom(...units), { maxLength: 30 }).map((all) => all.join(""));
const head = (name) => `--edge\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n`;
const formOf = (values) => values.map((value, i) => `${head(i)}${value}\r\n`).join("") + "--edge--";
const onlyRefusal = (error) => assert.ok(error instanceof TahoeError, error);

async function partsOf(text: string, chunkSize = Infinity) {
  const [bytes, chunks, parts] = [utf8(text), [], []];
  for (let at = 0; at < bytes.length; at += chunkSize) chunks.push(bytes.slice(at, at + chunkSize));
  for await (const item of parseMultipart(chunks, "edge")) {
    if (item instanceof Uint8Array) parts.at(-1).push(item.slice());
    else parts.push([]);
  }
  return parts.map((pieces) => textOf(concat(pieces)));
}

Deno.test("a form gives its parts back however it is cut, and fails if it is cut short", async () => {
  const values = fc.array(madeOf("\r\n", "\r", "--", "\r\n--edg", "x--edge", "é"), {
    maxLength: 4,
  });
  await fc.assert(
    fc.asyncProperty(
      values,
      fc.integer({ min: 1, max: 90 }),
      fc.nat(),
      async (values, size, cut) => {
        const form = formOf(values);
        assert.deepEqual(await partsOf(`preamble\r\n${form}\r\nepilogue`, size), values);
        await assert.rejects(partsOf(form.slice(0, cut % form.length), size), {
          kind: "malformed",
        });
      },
    ),
    SEEDED,
  );
});

Deno.test("a form's limits hold", async () => {
  assert.equal((await partsOf(formOf(Array(MAX_FORM_PARTS).fill("")))).length, MAX_FORM_PARTS);
  await assert.rejects(partsOf(formOf(Array(MAX_FORM_PARTS + 1).fill(""))), /over 100 parts/);
  await assert.rejects(partsOf(head("n".repeat(MAX_PART_HEAD_SIZE)), 999), /headers are over/);
});

Deno.test("nonsense is refused, and crashes no parser", async () => {
  const noise = madeOf(
    "--edge",
    "--",
    "\r\n",
    head("a"),
    '"',
    "\\",
    ";",
    "%",
    "%ff",
    "/",
    "?",
    "=",
  );
  const child = fc.tuple(
    fc.string(),
    fc.dictionary(fc.constantFrom("rw_uri", "metadata"), fc.jsonValue()),
  );
  const json = fc.oneof(fc.jsonValue(), fc.dictionary(fc.string(), child));
  await fc.assert(
    fc.asyncProperty(noise, json, async (text, json) => {
      for (
        const parse of [
          partsOf,
          parseAddress,
          parseBlacklist,
          () => parseChildren(JSON.stringify(json)),
        ]
      ) {
        await Promise.try(parse, text).catch(onlyRefusal);
      }
    }),
    SEEDED,
  );
});

Deno.test("any name survives a URL, and stays text in a header", async () => {
  await fc.assert(
    fc.property(
      fc.oneof(anyText, madeOf('"', "\r\n", ";", "\\", "%41", "..").filter(Boolean)),
      (name) => {
        const { segments, query } = parseAddress(
          `http://h/uri/${escaped(name)}?n=${escaped(name)}`,
        );
        assert.deepEqual([segments, query], [["uri", name], [["n", utf8(name)]]]);
        const header =
          /^attachment; filename="([ !#-:<-[\]-~]*)"(?:; filename\*=UTF-8''([\w.~%-]+))?$/;
        const [, plain, exact] = header.exec(attachment(name));
        assert.equal(exact ? decodeURIComponent(exact) : plain, name);
        assert.match(redirect(name).headers.get("location"), /^[!#-[\]-~]+$/);
      },
    ),
    SEEDED,
  );
});
