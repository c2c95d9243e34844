// The frame of every page. Values in an `html` template are escaped; templates nest.

import { html, raw } from "hono/html";
import { createHash } from "node:crypto";
import { APPLICATION_VERSION } from "../../../../core/version.ts";
import { SCRIPT } from "./script.ts";
import { STYLE } from "./style.ts";

export { html };

export type Html = ReturnType<typeof html>;
/** What may stand in a template. Strings are text, and `false` and `undefined` are nothing. */
export type Content = Html | string | number | false | undefined | readonly Content[];

/** Each is a section's name and its path. */
export type Navigation = readonly (readonly [section: string, path: string])[];

const GATEWAY_NAVIGATION: Navigation = [
  ["Overview", "/"],
  ["Transfers", "/status"],
  ["Storage", "/storage"],
  ["Upkeep", "/upkeep"],
  ["Statistics", "/statistics"],
];

export interface Page {
  /** For the browser's tab and its history, so it holds no cap. The body has its own heading. */
  readonly title: string;
  /** The entry of the navigation to mark. */
  readonly section?: string;
  readonly body: Content;
  /** Seconds after which the browser loads the page again. */
  readonly refresh?: number;
  readonly status?: number;
  /** For a node that is not a gateway. */
  readonly navigation?: Navigation;
}

const hashOf = (text: string): string =>
  `'sha256-${createHash("sha256").update(text).digest("base64")}'`;

// This rules out `style` attributes too: use classes, and SVG's own attributes.
const POLICY = [
  "default-src 'none'",
  `style-src ${hashOf(STYLE)}`,
  `script-src ${hashOf(SCRIPT)}`,
  "img-src data:",
  "connect-src 'self'",
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
].join("; ");

const LOGO = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" aria-hidden="true">' +
  '<rect width="24" height="24" rx="6" fill="#0f766e"/>' +
  '<path d="M4 15l5-8 3.5 5.5L15 9l5 6z" fill="#fff"/>' +
  '<path d="M7 18.5h10" stroke="#99f6e4" stroke-width="1.5" stroke-linecap="round"/></svg>';

/** A page is whole in itself: it asks for nothing more, from this node or any other. */
export function page(options: Page): Response {
  const { title, section, body, refresh, status, navigation = GATEWAY_NAVIGATION } = options;
  const links = navigation.map(([name, path]) =>
    html`<a href="${path}" aria-current="${name === section ? "page" : "false"}">${name}</a>`
  );
  const document = html`
    <html lang="en">
      <head>
        <meta charset="utf-8">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <title>${title} · Tahoe</title>
        <link rel="icon" href="data:image/svg+xml,${encodeURIComponent(LOGO)}">
        ${raw(`<style>${STYLE}</style>`)}
      </head>
      <body>
        <a class="skip" href="#main">Skip to content</a>
        <header class="top">
          <a class="brand" href="/">${raw(LOGO)} Tahoe</a>
          <nav aria-label="Sections">${links}</nav>
        </header>
        <main id="main">${body}</main>
        <footer>${APPLICATION_VERSION}</footer>
        ${raw(`<script>${SCRIPT}</script>`)}
      </body>
    </html>
  `;
  const headers = new Headers({
    "content-type": "text/html; charset=utf-8",
    "content-security-policy": POLICY,
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
  });
  if (refresh !== undefined) headers.set("refresh", String(refresh));
  return new Response(`<!doctype html>${document}`, { status, headers });
}

/** Browsers name text/html. Programs do not, and keep their plain text and JSON. */
export function wantsHtml(request: Request): boolean {
  return (request.headers.get("accept") ?? "").split(",")
    .some((range) => /^\s*text\/html\s*(;|$)/i.test(range) && !/;\s*q=0(\.0*)?\s*$/.test(range));
}
