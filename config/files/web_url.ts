import { hostAndPort } from "../../core/addresses.ts";
import type { WebEndpoint } from "../node_config.ts";

/** Where a program on the same machine finds a web port. It ends in a slash. */
export function urlOf({ host, port, tls }: WebEndpoint): string {
  const near = { "0.0.0.0": "127.0.0.1", "::": "::1" }[host] ?? host;
  return `${tls ? "https" : "http"}://${hostAndPort({ host: near, port })}/`;
}
