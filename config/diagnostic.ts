// What the compiler has to say about a configuration, and how that is printed.

import { STEERING } from "../base/printable.ts";

export type DiagnosticCode =
  | "unreadable"
  | "encoding"
  | "syntax"
  | "unknown-section"
  | "unknown-key"
  | "misplaced-key"
  | "repeated-key"
  | "missing-key"
  | "retired"
  | "bad-value"
  | "suspicious"
  | "conflict"
  | "exposed"
  | "not-built";

/** Where something was said: in a file, or by a flag, whose name then stands for the file's. */
export interface Place {
  readonly file: string;
  readonly span?: Span;
}

export interface Span {
  /** Lines and columns count from 1. */
  readonly line: number;
  readonly column: number;
  readonly length: number;
  /** The whole line. */
  readonly source: string;
}

export interface Diagnostic extends Place {
  readonly severity: "error" | "warning";
  readonly code: DiagnosticCode;
  readonly message: string;
  readonly help?: string;
  /** The other keys that a rule between keys is about. */
  readonly related: readonly Place[];
}

type Details = { help?: string; related?: readonly Place[] };

const SHOWN_WIDTH = 160;
/** Among ASCII an invisible character joins nothing, and may well be the mistake. */
const STRAY_INVISIBLES = /(?<!\P{ASCII})\p{Cf}+(?!\P{ASCII})/gu;

/** Collects diagnostics. Secrets are masked on the way in, so no form of output can leak one. */
export class Report {
  readonly #diagnostics: Diagnostic[] = [];

  error(place: Place, code: DiagnosticCode, message: string, details: Details = {}): void {
    this.add("error", place, code, message, details);
  }

  warning(place: Place, code: DiagnosticCode, message: string, details: Details = {}): void {
    this.add("warning", place, code, message, details);
  }

  add(
    severity: Diagnostic["severity"],
    place: Place,
    code: DiagnosticCode,
    message: string,
    { help, related = [] }: Details = {},
  ): void {
    this.#diagnostics.push({
      ...maskedPlace(place),
      severity,
      code,
      message: masked(message),
      help: help && masked(help),
      related: related.map(maskedPlace),
    });
  }

  get failed(): boolean {
    return this.#diagnostics.some(({ severity }) => severity === "error");
  }

  /** File by file, from the top of each. */
  get diagnostics(): Diagnostic[] {
    const files = [...new Set(this.#diagnostics.map(({ file }) => file))];
    return this.#diagnostics.toSorted((a, b) =>
      files.indexOf(a.file) - files.indexOf(b.file) || (a.span?.line ?? 0) - (b.span?.line ?? 0)
    );
  }
}

export function formatDiagnostic(diagnostic: Diagnostic): string {
  const { file, span, severity, code, message, help, related } = diagnostic;
  const shown = [diagnostic, ...related].filter((place) => place.span);
  const width = Math.max(0, ...shown.map((place) => String(place.span!.line).length));
  return [
    `${file}${span ? `:${span.line}:${span.column}` : ""}: ${severity}[${code}]: ${message}`,
    ...shown.flatMap((place) => [
      ...(place.file === file ? [] : [`  in ${place.file}:`]),
      ...excerptOf(place.span!, width),
    ]),
    ...(help ? [`  help: ${help}`] : []),
  ].join("\n").replace(STRAY_INVISIBLES, (found) => "\ufffd".repeat(found.length));
}

function excerptOf({ line, column, length, source }: Span, width: number): string[] {
  const start = column > SHOWN_WIDTH ? column - SHOWN_WIDTH / 2 : 0;
  const text = source.slice(start, start + SHOWN_WIDTH);
  const offset = column - 1 - start;
  const carets = "^".repeat(Math.max(1, Math.min(length, text.length - offset)));
  const more = source.length > start + SHOWN_WIDTH ? "..." : "";
  return [
    `  ${String(line).padStart(width)} | ${text}${more}`.trimEnd(),
    `  ${" ".repeat(width)} | ${" ".repeat(offset)}${carets}`,
  ];
}

function maskedPlace({ file, span }: Place): Place {
  return span ? { file, span: { ...span, source: masked(span.source) } } : { file };
}

/** No key of ours is named so, but one pasted from elsewhere may be. */
export const SECRET_NAME: RegExp = /(?:password|passwd|passphrase|token)/;

/**
 * Lines that get a diagnostic are often mangled, so this hides whatever might be a secret, not only
 * what parses as one. Every character keeps its column.
 */
export function masked(text: string): string {
  const stars = (_: string, kept: string, secret: string) => kept + "*".repeat(secret.length);
  return text
    .replaceAll("\t", " ")
    .replace(STEERING, "\ufffd")
    // To the patterns below it is a space, at which a secret would end.
    .replaceAll("\ufeff", "\ufffd")
    .replace(/((?:@|\bpb(?:\+\w+)?:\/\/)[^\s/]{0,1024}\/)(?!SWISSNUM\b)([^\s"'#,\]]+)/g, stars)
    .replace(new RegExp(`(${SECRET_NAME.source}["']?\\s*[=:] ?)(.+)`, "i"), stars)
    .replace(/(priv-v0-|URI:[\w-]{1,32}:)([\w:]+)/gi, stars)
    .replace(/((?<![a-z2-7]|v0-|pb:\/\/))([a-z2-7]{24,})/gi, stars);
}
