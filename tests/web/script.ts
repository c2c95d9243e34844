// One script of requests, for both implementations. `$name` is the body of an earlier answer.

import { seededBytes } from "../support/bytes.ts";

export interface Step {
  /** The method and the path. */
  readonly line: string;
  readonly body?: string | Uint8Array;
  readonly headers?: Record<string, string>;
  readonly form?: [name: string, value: string | Uint8Array, filename?: string][];
  /** The name under which later steps find the answer. */
  readonly as?: string;
  /** Words that both errors must hold. */
  readonly says?: RegExp;
  /** Its row in the manual's table of differences, and what each side answers. */
  readonly differs?: [row: string, python: RegExp, ours: RegExp];
}

const step = (line: string, more: Omit<Step, "line"> = {}): Step => ({ line, ...more });
const BIG = seededBytes("big", 5000);
const KEY = "a".repeat(26);
const HASH = "a".repeat(52);
export const LOST_DIRECTORY = `URI:DIR2:${KEY}:${HASH}`;
const LOST_FILE = `URI:CHK:${KEY}:${HASH}:1:2:1000`;
const URLENCODED = { "content-type": "application/x-www-form-urlencoded" };
const children = (links) =>
  JSON.stringify(Object.fromEntries(Object.entries(links).map(([n, p]) => [n, ["filenode", p]])));
const IMMUTABLE = children({
  "é": { ro_uri: "$chk", metadata: { n: 1, deep: { list: [true, null, "ü"] } } },
  lit: { ro_uri: "$lit" },
  later: { ro_uri: "imm.future:x" },
});
const EXISTS = /There was already a child by that name/;

// deno-fmt-ignore
export const SCRIPT: Step[] = [
  step("PUT /uri", { body: BIG, as: "chk" }),
  step("PUT /uri", { body: "tiny", as: "lit" }),
  step("PUT /uri?mutable=true", { body: "first", as: "sdmf" }),
  step("PUT /uri?format=mdmf", { body: BIG, as: "mdmf" }),
  step("PUT /uri?format=nope", { says: /Unknown format/ }),
  step("PUT /uri?mutable=perhaps"),
  step("PUT /uri?t=nope"),
  step("PUT /uri?t=mkdir&format=CHK"),
  step("POST /uri?t=mkdir", { body: "{}", says: /t=mkdir does not accept children/ }),
  step("POST /uri?t=mkdir", { as: "dir" }),
  step("PUT /uri?t=mkdir&format=MDMF", { as: "other" }),
  step("POST /uri?t=mkdir&redirect_to_result=true"),
  step("POST /uri?t=mkdir-immutable", { body: IMMUTABLE, as: "frozen" }),
  step("POST /uri?t=mkdir-immutable", { as: "empty" }),
  step("POST /uri?t=mkdir-immutable", { body: children({ m: { rw_uri: "$sdmf" } }), says: /MustBeDeepImmutableError/ }),
  step("POST /uri?t=mkdir-with-children", { body: IMMUTABLE, headers: URLENCODED, as: "filled" }),
  step("POST /uri?t=upload&format=SDMF", { form: [["file", "by form", "f"]] }),
  step("POST /uri", { form: [["file", BIG, "f"], ["t", "upload"], ["when_done", "/uri/%(uri)s"]] }),
  ...["chk", "lit", "sdmf", "mdmf", "dir", "other", "frozen", "empty", "filled"].flatMap((name) =>
    ["json", "uri", "readonly-uri", "nope"].map((t) => step(`GET /uri/$${name}?t=${t}`))),
  step("GET /uri/$dir?t=readonly-uri", { as: "readDir" }),
  step("GET /uri/$sdmf?t=readonly-uri", { as: "readFile" }),
  step("GET /uri"),
  step("GET /uri?uri=nonsense"),
  step("GET /uri?uri=$chk&filename=a.txt"),
  step("GET /uri/nonsense"),
  step("GET /uri/nonsense?t=json"),
  step("GET /uri/ro.future?t=json"),
  step("GET /cap/$chk"),
  step("HEAD /uri/$mdmf"),
  step("GET /uri/$chk", { headers: { "accept-encoding": "gzip, br" } }),
  step("GET /uri/$chk", { headers: { "if-none-match": "*" } }),
  ...["0-9", "4990-", "-7", "10-99999", "9-3", "6000-7000"].map((range) =>
    step("GET /uri/$mdmf", { headers: { range: `bytes=${range}` } })),
  step("GET /uri/$chk?filename=a.png&save=true"),
  ...["a.HTML", "a.jpg", "a.pdf", "a.css", "a.json", "a.tar", "a.constructor", "a"].map((name) =>
    step(`GET /file/$lit/@@named=/${name}`)),
  step("GET /named/$chk/b.txt?save=true"),
  step("GET /file/$lit/a?t=json"),
  step("GET /file/$dir/a", { says: /is not a file-cap/ }),
  step("GET /file"),
  step("PUT /file/$lit/a"),
  step("GET /nowhere"),
  step("PATCH /uri/$lit"),
  step(`GET /uri/${LOST_FILE}`, { says: /NoSharesError/ }),
  step(`GET /uri/${LOST_DIRECTORY}?t=json`, { says: /UnrecoverableFileError/ }),
  step(`GET /uri/URI:SSK:${KEY}:${HASH}`, { says: /UnrecoverableFileError/ }),
  step(`GET /uri/URI:SSK:${KEY}:${HASH}?t=json`),

  step("PUT /uri/$sdmf", { body: "second" }),
  step("PUT /uri/$sdmf?offset=6", { body: " and more" }),
  step("PUT /uri/$mdmf?offset=100", { body: "patch" }),
  step("PUT /uri/$sdmf?offset=-1", { body: "x" }),
  step("PUT /uri/$readFile", { body: "x" }),
  step("GET /uri/$readFile"),
  step("GET /uri/$mdmf"),

  step("PUT /uri/$dir/a/b/file.txt", { body: BIG }),
  step("PUT /uri/$dir/a/b/file.txt", { body: "again" }),
  step("PUT /uri/$dir/a/b/file.txt?replace=false", { body: "x", says: EXISTS }),
  step("PUT /uri/$dir/a/b/file.txt?replace=nope", { says: /invalid replace= argument/ }),
  step("PUT /uri/$dir/a/b/file.txt?offset=1", { body: "x" }),
  step("PUT /uri/$dir/a/b/file.txt/below", { body: "x" }),
  step("PUT /uri/$dir/a/b/part", { body: "x", headers: { "content-range": "bytes 1-1/2" } }),
  step("PUT /uri/$dir/a", { body: "x" }),
  step("GET /uri/$dir/a/b/file.txt"),
  step("GET /uri/$dir/a/b/file.txt?t=json"),
  step("GET /uri/$dir/a/b/file.txt/below", { says: /Files have no children/ }),
  step("GET /uri/$dir/a//b?t=json", { says: /empty pathname components/ }),
  step("GET /uri/$dir/a/?t=json"),
  step("GET /uri/$dir/gone/deeper", { says: /No such child: gone/ }),
  step("PUT /uri/$dir/e%CC%81%20+%25%3F%F0%9F%92%BE", { body: "name" }),
  step("GET /uri/$dir/%C3%A9%20+%25%3F%F0%9F%92%BE"),
  step("PUT /uri/$dir/..", { body: "dots" }),
  step("PUT /uri/$dir/__proto__", { body: "proto" }),
  step("PUT /uri/$dir/changing?format=SDMF", { body: "one" }),
  step("PUT /uri/$dir/changing", { body: "two" }),
  step("GET /uri/$readDir/changing"),
  step("POST /uri/$dir/made?t=mkdir"),
  step("PUT /uri/$dir/made?t=mkdir"),
  step("POST /uri/$dir/Archives/?t=mkdir"),
  step("POST /uri/$dir?t=mkdir&name=named&format=MDMF"),
  step("POST /uri/$dir?t=mkdir&name=named&replace=false", { says: EXISTS }),
  step("POST /uri/$dir/changing?t=mkdir"),
  step("POST /uri/$dir/ice?t=mkdir-immutable", { body: IMMUTABLE }),
  step("POST /uri/$dir?t=mkdir-with-children&name=full", { body: IMMUTABLE }),
  step("POST /uri/$dir?t=mkdir-with-children&name=full", { body: IMMUTABLE, says: EXISTS }),
  step("GET /uri/$dir/ice/later?t=json"),
  step("GET /uri/$dir/ice/later"),
  step("PUT /uri/$dir/link?t=uri", { body: "$chk" }),
  step("PUT /uri/$dir/link?t=uri&replace=false", { body: "$lit", says: EXISTS }),
  step("PUT /uri/$dir/link?t=uri&replace=only-files", { body: "$lit" }),
  step("PUT /uri/$dir/made?t=uri&replace=only-files", { body: "$lit", says: EXISTS }),
  step("PUT /uri/$dir/future?t=uri", { body: "future:rw", says: /MustNotBeUnknownRWError/ }),
  step("PUT /uri/$dir/future?t=uri", { body: "ro.future:r" }),
  step("POST /uri/$dir", { body: "t=uri&name=two+words&uri=$other", headers: URLENCODED }),
  step("POST /uri/$dir?t=uri&name=%E9t%E9&_charset=latin1&uri=$lit"),
  step("POST /uri/$dir?t=uri&name=x"),
  step("POST /uri/$dir?t=set_children", { body: children({
    both: { rw_uri: "future:w", ro_uri: "future:r" },
    locked: { rw_uri: "$sdmf", metadata: { "no-write": true, tahoe: { ignored: 1 } } },
  }) }),
  step("POST /uri/$dir?t=set-children&replace=false", { body: children({ both: { ro_uri: "$lit" } }), says: EXISTS }),
  step("GET /uri/$dir/both?t=json"),
  step("POST /uri/$dir", { form: [["file", BIG, "sent ü.bin"], ["t", "upload"]] }),
  step("POST /uri/$dir?t=upload", { form: [["file", "v1", "f"], ["name", "m"], ["format", "mdmf"]] }),
  step("POST /uri/$dir?t=upload&name=m", { form: [["file", "v2", "f"]] }),
  step("POST /uri/$dir/m?t=upload&when_done=/somewhere", { form: [["file", "v3", "f"]] }),
  step("GET /uri/$dir/m"),
  step("POST /uri/$dir/new/?t=upload", { form: [["file", "x", "f"]] }),
  step("POST /uri/$dir/absent?t=upload", { form: [["file", "x", "f"]] }),
  step("POST /uri/$dir?t=upload&name=a/b", { form: [["file", "x", "f"]], says: /may not contain a slash/ }),
  step("POST /uri/$dir?t=upload&name=link&replace=false", { form: [["file", "x", "f"]], says: EXISTS }),
  step("POST /uri/$dir?t=rename&from_name=link&to_name=renamed&when_done=."),
  step("POST /uri/$dir?t=rename&from_name=link&to_name=x", { says: /No such child: link/ }),
  step("POST /uri/$dir?t=rename&from_name=renamed"),
  step("POST /uri/$dir?t=rename&from_name=renamed&to_name=x&to_dir=$other"),
  step("POST /uri/$dir?t=rename&from_name=renamed&to_name=made&replace=only-files", { says: EXISTS }),
  step("POST /uri/$dir?t=rename&from_name=renamed&to_name=renamed"),
  step("POST /uri/$dir?t=relink&from_name=renamed&to_dir=$dir/changing", { says: /to_dir is not a directory/ }),
  step("POST /uri/$dir?t=relink&from_name=renamed&to_dir=$dir/nope"),
  step("POST /uri/$dir?t=relink&from_name=renamed&to_dir=$dir/two%20words"),
  step("POST /uri/$dir?t=unlink&name=made"),
  step("POST /uri/$dir?t=delete&name=made"),
  step("POST /uri/$dir?t=nope"),
  step("DELETE /uri/$dir/a/b/file.txt"),
  step("DELETE /uri/$dir/a/b/file.txt"),
  step("DELETE /uri/$dir/a/b/"),
  step("POST /uri/$dir?t=start-manifest", { says: /requires ophandle=/ }),
  step("POST /uri/$empty?t=start-manifest&ophandle=a%20b&output=json"),
  step("GET /operations/nope", { says: /unknown\/expired handle/ }),
  step("GET /uri/$other?t=json"),
  step("GET /uri/$dir?t=json"),
  step("GET /uri/$readDir?t=json"),

  step("GET /uri/$empty", { differs: ["Pages are for browsers", /^200.*<html/s, /^200.*dirnode/s] }),
  step("PUT /uri/$readDir/x", { body: "x", differs: ["Mistakes are 400", /^500/, /^400.*NotWriteableError/s] }),
  step("POST /uri?t=mkdir-with-children", { body: "{", differs: ["Mistakes are 400", /^500/, /^400/] }),
  step("PUT /uri/$sdmf?offset=x", { differs: ["Mistakes are 400", /^500/, /^400/] }),
  step("GET /uri/URI:CHK:cut?t=json", { differs: ["Damaged caps", /^200.*unknown/s, /^400.*malformed cap/s] }),
  step("GET /uri/$dir/gone", { differs: ["Errors are plain text", /^404.*<html/s, /^404.*\nNo such child: gone\n$/s] }),
  step("GET /uri/$sdmf", { differs: ["Conditions", /^200(?!.*etag)/, /^200.*etag/] }),
  step("PUT /uri/$other/absent", { body: "x", headers: { "if-match": "*" }, differs: ["Conditions", /^201/, /^412/] }),
  step("GET /file/$lit/a.gz", { differs: ["No `Content-Encoding`", /encoding":"gzip/, /^(?!.*encoding).*application\/gzip/s] }),
  step("GET /uri/$lit?save=true&filename=a%22b", { differs: ["Names in headers", /a\\"b/, /a_b.*a%22b/] }),
  step("POST /uri/$dir/full?t=mkdir-with-children", { body: IMMUTABLE, differs: ["Nothing is dropped", /^200/, /^409/] }),
  step("PUT /uri/$other/part?offset=5", { body: "x", differs: ["Nothing is dropped", /^201/, /^400/] }),
  step("PUT /uri/$other/p/q?format=nope"),
  step("GET /uri/$other/p?t=uri", { differs: ["A refusal changes nothing", /^200/, /^404/] }),
  step("DELETE /uri/$dir/both", { differs: ["Unknown caps can be unlinked", /^(405|501)/, /^200/] }),
  step("POST /uri/$other?t=uri&name=x&uri=$lit&when_done=javascript:x", { differs: ["`when_done=`", /^302/, /^400/] }),
  step("POST /uri/$other?t=uri&name=a/b&uri=$lit", { differs: ["No slash in `name=`", /^200/, /^400/] }),
  step("PUT /uri/$other/lost?t=uri", { body: LOST_DIRECTORY }),
  step("POST /uri/$other?t=stream-manifest", { differs: ["Walks go on", /^(?!.*"stats").*\nERROR:/s, /"stats".*\nERROR:/s] }),
];
