// Where a node listens, in Twisted's endpoint syntax, and where it says that it can be dialled.

import { isIPv4, isIPv6 } from "node:net";
import { parseHint } from "../../core/addresses.ts";
import { TahoeError } from "../../base/errors.ts";
import type { ListenEndpoint, WebEndpoint } from "../node_config.ts";
import { badValue, LIST, type ValueType } from "./values.ts";

/** The hint that stands for the machine's own addresses. */
export const AUTO = "AUTO";

const EXAMPLES = "write it like tcp:3456 or tcp:3456:interface=127.0.0.1";

/** The order in which each kind takes arguments that have no name. */
const ARGUMENTS = {
  tcp: ["port", "interface", "backlog"],
  tcp6: ["port", "backlog", "interface"],
  ssl: ["port", "privateKey", "certKey", "interface", "backlog", "extraCertChain"],
};
const UNBUILT_KINDS = ["unix", "systemd", "haproxy", "onion", "i2p"];

export const ENDPOINT: ValueType<ListenEndpoint> = { name: "endpoint", parse: parsePlainEndpoint };
export const WEB_ENDPOINT: ValueType<WebEndpoint> = { name: "endpoint", parse: parseEndpoint };

export const TUB_ENDPOINTS: ValueType<(ListenEndpoint | "tor" | "i2p")[] | "disabled"> = {
  name: "endpoints, or disabled",
  takesEmpty: true,
  parse(text) {
    if (text.toLowerCase() === "disabled") return "disabled";
    const endpoints = itemsOf(text).map((item) =>
      item === "listen:tor" ? "tor" : item === "listen:i2p" ? "i2p" : parsePlainEndpoint(item)
    );
    if (endpoints.some((endpoint) => typeof endpoint === "object" && endpoint.port === 0)) {
      throw badValue("cannot use port 0", "other nodes need a port that stays the same");
    }
    return endpoints;
  },
};

export const HINTS: ValueType<string[] | "disabled"> = {
  name: "hints, or disabled",
  takesEmpty: true,
  parse(text) {
    if (text.toLowerCase() === "disabled") return "disabled";
    const hints = itemsOf(text);
    // "tcp:8098" would pass for the old form, HOST:PORT, but it is an endpoint in the wrong key.
    const bad = hints.find((hint) => hint !== AUTO && (!parseHint(hint) || /^tcp:\d+$/.test(hint)));
    if (bad === undefined) return hints;
    throw badValue(
      `has "${bad}", which is not an address that others can dial`,
      "write it like tcp:node.example.org:8098",
    );
  },
};

export function isLoopback({ host }: ListenEndpoint): boolean {
  return host === "localhost" || host === "::1" || (isIPv4(host) && host.startsWith("127."));
}

/** Whether the system would refuse to listen on both. `::` takes IPv4 connections too. */
export function collide(a: ListenEndpoint, b: ListenEndpoint): boolean {
  const covers = (wide: string, other: string) =>
    wide === other || wide === "::" || (wide === "0.0.0.0" && !other.includes(":"));
  return a.port === b.port && a.port !== 0 && (covers(a.host, b.host) || covers(b.host, a.host));
}

function itemsOf(text: string): string[] {
  const items = LIST.parse(text);
  if (items.length === 0) throw badValue("cannot be empty", 'give it a value, or "disabled"');
  return items;
}

function parsePlainEndpoint(text: string): ListenEndpoint {
  if (!text.startsWith("ssl:")) return parseEndpoint(text);
  throw badValue('cannot use "ssl:"', "use tcp: or tcp6:, since this port has its own encryption");
}

function parseEndpoint(text: string): WebEndpoint {
  const [kind, ...parts] = (/^\d+$/.test(text) ? `tcp:${text}` : text).split(/(?<!\\):/)
    .map((part) => part.replace(/\\(.)/g, "$1"));
  if (UNBUILT_KINDS.includes(kind)) {
    throw new TahoeError("unsupported", `asks for "${kind}:" endpoints, which are not built yet`, {
      hint: "use tcp: or tcp6:",
    });
  }
  if (kind !== "tcp" && kind !== "tcp6" && kind !== "ssl") {
    throw badValue("is not a place to listen", EXAMPLES);
  }

  const given = new Map<string, string>();
  const unnamed = [...ARGUMENTS[kind]];
  for (const part of parts) {
    const [, name = unnamed.shift() ?? "", value = part] = /^([^=]*)=(.*)$/s.exec(part) ?? [];
    if (!ARGUMENTS[kind].includes(name) || given.has(name)) {
      const escape = String.raw`escape the colons of an IPv6 address: tcp6:3456:interface=\:\:1`;
      throw badValue(`has a stray part, "${part}"`, kind === "tcp6" ? escape : EXAMPLES);
    }
    given.set(name, value);
  }
  const port = given.get("port") ?? "";
  if (!/^\d{1,5}$/.test(port) || Number(port) > 65535) {
    throw badValue(`needs a port number up to 65535, not "${port}"`, EXAMPLES);
  }
  if (!/^\d+$/.test(given.get("backlog") ?? "0")) throw badValue("has a stray part", EXAMPLES);
  const host = given.get("interface") || (kind === "tcp6" ? "::" : "0.0.0.0");
  if (!isIPv4(host) && !isIPv6(host) && !/^(?![\d.]+$)[\w.-]+$/.test(host)) {
    throw badValue(`has "${host}" as its interface, which is not an address`, EXAMPLES);
  }
  if (kind !== "ssl") return { host, port: Number(port) };
  // Twisted's defaults: one file holds both the key and the certificate.
  const key = given.get("privateKey") || "server.pem";
  const certificates = [given.get("certKey") || key, given.get("extraCertChain") || []].flat();
  return { host, port: Number(port), tls: { key, certificates } };
}
