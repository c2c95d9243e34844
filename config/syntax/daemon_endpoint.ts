// Where a Tor or an I2P router is found, in Twisted's syntax for client endpoints.

import { isIP } from "node:net";
import type { DaemonEndpoint } from "../node_config.ts";
import { badValue, type ValueType } from "./values.ts";

export const DAEMON_ENDPOINT: ValueType<DaemonEndpoint> = {
  name: "tcp:HOST:PORT or unix:PATH",
  parse(text) {
    const [kind, ...parts] = text.split(/(?<!\\):/).map((part) => part.replace(/\\(.)/g, "$1"));
    const unnamed = kind === "unix" ? ["path"] : ["host", "port"];
    const given = new Map(parts.map((part) => {
      const [, name = unnamed.shift(), value = part] = /^(\w+)=(.*)$/s.exec(part) ?? [];
      return [name, value];
    }));
    const [path, host = "", port = ""] = ["path", "host", "port"].map((name) => given.get(name));
    if (kind === "unix" && path && parts.length === 1) return { path };
    const isPort = /^\d{1,5}$/.test(port) && Number(port) > 0 && Number(port) < 65536;
    if (kind === "tcp" && parts.length === 2 && isPort && (isIP(host) || /^[\w.-]+$/.test(host))) {
      return { host: host === "localhost" ? "127.0.0.1" : host, port: Number(port) };
    }
    throw badValue("is not a place to connect to", "write it like tcp:127.0.0.1:PORT or unix:PATH");
  },
};
