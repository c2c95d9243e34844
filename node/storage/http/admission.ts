// Who may use a server over HTTP: whoever shows one of its swissnums, for as long as that is one.

import { equalBytes, utf8 } from "../../../base/bytes.ts";
import type { HttpRequest } from "../../net/http/server.ts";
import { authorizationOf } from "./headers.ts";

export class Admission {
  readonly #accepted = new Map<string, { authorization: Uint8Array; withdrawn: AbortController }>();

  constructor(swissnums: readonly string[]) {
    this.accept(swissnums);
  }

  /** Replaces them all, and hangs up on those who last showed any other, even in mid-request. */
  accept(swissnums: readonly string[]): void {
    for (const [swissnum, { withdrawn }] of this.#accepted) {
      if (swissnums.includes(swissnum)) continue;
      this.#accepted.delete(swissnum);
      withdrawn.abort();
    }
    for (const swissnum of swissnums) {
      this.#accepted.getOrInsertComputed(swissnum, () => ({
        authorization: utf8(authorizationOf(swissnum)),
        withdrawn: new AbortController(),
      }));
    }
  }

  admits({ headers, connection }: HttpRequest): boolean {
    const shown = utf8(headers.get("authorization")?.[0] ?? "");
    for (const { authorization, withdrawn } of this.#accepted.values()) {
      if (!equalBytes(shown, authorization)) continue;
      connection.closeOn(withdrawn.signal);
      return true;
    }
    return false;
  }
}
