// A YAML file as plain values, with a way back from a value to its place.

import { type Document, isAlias, isMap, isNode, isScalar, isSeq } from "yaml";
import { LineCounter, type Node, type Pair, parseDocument, visit, type YAMLMap } from "yaml";
import { messageOf } from "../../base/errors.ts";
import { closestTo } from "../../base/spelling.ts";
import type { Place, Report } from "../diagnostic.ts";
import { decodeSource, placeIn, type SourceFile, type SourceText } from "./source.ts";
import { AliasError, bindAliases } from "./yaml_aliases.ts";

export type YamlPath = readonly (string | number | undefined)[];
export type Mapping = Readonly<Record<string, unknown>>;

const DEBRIS: readonly [RegExp, string, string][] = [
  [/^(```)/, "it is a Markdown code fence", "remove the ``` lines"],
  [
    /^ *(?:[\w.-]+:|-)?(\u00a0)/,
    "it has a no-break space, which only looks like a space",
    "replace each one by an ordinary space",
  ],
];

export class YamlFile {
  readonly #text: SourceText;
  readonly #report: Report;
  readonly #lines = new LineCounter();
  readonly #document: Document;
  readonly #pairs = new Map<YAMLMap, Map<string, Pair>>();
  /** Every scalar is text or null, so that a nickname such as `no` or `007` stays as typed. */
  root: unknown;

  /** Undefined, with the reason reported, unless the file is YAML. */
  static read(file: SourceFile, report: Report): YamlFile | undefined {
    const text = decodeSource(file, report);
    const yaml = text && new YamlFile(text, report);
    return yaml && yaml.#evaluate() ? yaml : undefined;
  }

  private constructor(text: SourceText, report: Report) {
    this.#text = text;
    this.#report = report;
    this.#document = parseDocument(text.lines.join("\n"), {
      schema: "failsafe",
      customTags: ["null", "set"],
      merge: true,
      uniqueKeys: false,
      prettyErrors: false,
      logLevel: "error",
      lineCounter: this.#lines,
    });
  }

  /** The place of the value at `path`; of its key if it is not a scalar; or of the nearest parent. */
  placeOf(path: YamlPath, part: "key" | "value" = "value"): Place {
    let node: unknown = this.#document.contents;
    let key: unknown;
    for (const step of path) {
      if (step === undefined) continue;
      if (isAlias(node)) node = node.resolve(this.#document);
      const pair = isMap(node) ? this.#pairs.get(node)?.get(String(step)) : undefined;
      if (pair) [key, node] = [pair.key, pair.value];
      else if (isSeq(node) && typeof step === "number") key = node = node.items[step];
      else break;
    }
    const shown = part === "value" && isScalar(node) && node.value ? node : key ?? node;
    return isNode(shown) ? this.#placeOfNode(shown) : { file: this.#text.path };
  }

  /** Nothing counts as an empty mapping. With `known`, any other key is reported. */
  mapping(value: unknown, path: YamlPath, known?: readonly string[]): Mapping | undefined {
    if (value === null || value === undefined) return {};
    const what = path.length === 0 ? "the file" : `"${path.at(-1)}"`;
    if (Object.getPrototypeOf(value) !== Object.prototype) {
      this.#report.error(this.placeOf(path), "bad-value", `${what} has to hold keys with values`, {
        help: `put each "${known?.[0] ?? "NAME"}:" on its own line, indented under its parent`,
      });
      return;
    }
    for (const name of Object.keys(value)) {
      if (!known || known.includes(name)) continue;
      // A mapping that lacks its main key is broken. Otherwise, like Python, we can do without.
      const severity = (value as Mapping)[known[0]] ? "warning" : "error";
      const guess = closestTo(name, known);
      const place = this.placeOf([...path, name], "key");
      this.#report.add(severity, place, "unknown-key", `${what} has no key "${name}"`, {
        help: guess ? `did you mean "${guess}"?` : `if it belongs under "${known[0]}:", indent it`,
      });
      if (severity === "error") return;
    }
    return value as Mapping;
  }

  #evaluate(): boolean {
    if (this.#hasPastedDebris()) return false;
    // Later errors are nearly always echoes of the first.
    const [error] = this.#document.errors;
    if (error) {
      const several = error.code === "MULTIPLE_DOCS";
      const reason = several ? "the file holds more than one document" : error.message;
      this.#report.error(this.#placeAt(...error.pos), "syntax", `this is not YAML: ${reason}`, {
        help: several
          ? "remove the --- line"
          : "indent with spaces, and quote text that holds ': '",
      });
      return false;
    }
    visit(this.#document, { Map: (_, map) => this.#index(map) });
    try {
      bindAliases(this.#document);
      this.root = this.#document.toJS();
      return true;
    } catch (error) {
      if (error instanceof AliasError) {
        this.#report.error(this.#placeOfNode(error.alias), "syntax", error.message, error);
        return false;
      }
      const message = `this is not YAML: ${messageOf(error)}`;
      this.#report.error({ file: this.#text.path }, "syntax", message);
      return false;
    }
  }

  // What comes along with text from a web page. YAML's own errors would point somewhere else.
  #hasPastedDebris(): boolean {
    for (const [pattern, what, help] of DEBRIS) {
      const index = this.#text.lines.findIndex((line) => pattern.test(line));
      if (index < 0) continue;
      const [upTo, debris] = pattern.exec(this.#text.lines[index])!;
      const place = placeIn(this.#text, index, upTo.length - debris.length, debris.length);
      this.#report.error(place, "syntax", `this is not YAML: ${what}`, { help });
      return true;
    }
    return false;
  }

  #index(map: YAMLMap): void {
    const pairs = new Map<string, Pair>();
    this.#pairs.set(map, pairs);
    for (const pair of map.items) {
      if (!isScalar(pair.key)) continue;
      const name = String(pair.key.value);
      const earlier = pairs.get(name);
      pairs.set(name, pair);
      if (!earlier) continue;
      const message = `"${name}" is set again, and the last value wins`;
      this.#report.warning(this.#placeOfNode(pair.key), "repeated-key", message, {
        related: [this.#placeOfNode(earlier.key as Node)],
        help: "remove one of them",
      });
    }
  }

  #placeOfNode({ range }: Node): Place {
    return range ? this.#placeAt(range[0], range[1]) : { file: this.#text.path };
  }

  #placeAt(start: number, end: number): Place {
    const { line, col } = this.#lines.linePos(start);
    return placeIn(this.#text, line - 1, col - 1, end - start);
  }
}
