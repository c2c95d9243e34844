// /private/logs/v1: the log as a WebSocket, for whoever can read the node's private/api_auth_token.

import { equalBytes, utf8 } from "../../../base/bytes.ts";
import type { Log } from "../../../base/log.ts";
import { jsonEventOf, type LogFeed } from "../../../core/log_feed.ts";
import { textResponse } from "./http/errors.ts";

/** Bytes kept for a reader that has stalled. Events beyond them are counted and dropped. */
export const MAX_UNSENT = 1 << 20;
/** With `MAX_UNSENT`, this bounds the memory that all readers can hold. */
export const MAX_READERS = 16;
const GOING_AWAY = 1001;

export class PrivateLogs implements Disposable {
  readonly #feed: LogFeed;
  readonly #token: Uint8Array;
  readonly #sockets = new Set<WebSocket>();

  constructor(feed: LogFeed, token: string) {
    this.#feed = feed;
    this.#token = utf8(token);
  }

  answer(request: Request): Response {
    const given = /^tahoe-lafs +(\S+)$/i.exec(request.headers.get("authorization") ?? "")?.[1];
    if (given === undefined || !equalBytes(utf8(given), this.#token)) {
      return textResponse(
        "the token is missing or wrong\n" +
          "hint: send `Authorization: tahoe-lafs TOKEN`, with the node's private/api_auth_token\n",
        401,
        { "www-authenticate": 'tahoe-lafs realm="tahoe-lafs"' },
      );
    }
    if (!/^\/private\/logs\/v1\/?$/.test(new URL(request.url).pathname)) {
      return textResponse("no such page\n", 404);
    }
    if (this.#sockets.size >= MAX_READERS) {
      return textResponse(`the log already has ${MAX_READERS} readers\n`, 503);
    }
    let upgrade: Deno.WebSocketUpgrade;
    try {
      upgrade = Deno.upgradeWebSocket(request);
    } catch {
      return textResponse("this is a WebSocket\n", 426, { upgrade: "websocket" });
    }
    this.#serve(upgrade.socket);
    return upgrade.response;
  }

  [Symbol.dispose](): void {
    for (const socket of this.#sockets) socket.close(GOING_AWAY, "the node is stopping");
  }

  #serve(socket: WebSocket): void {
    this.#sockets.add(socket);
    const unfollow = this.#feed.follow(senderTo(socket));
    socket.onclose = socket.onerror = (): void => {
      unfollow();
      this.#sockets.delete(socket);
    };
  }
}

function senderTo(socket: WebSocket): Log {
  let dropped = 0;
  return (level, message) => {
    if (socket.readyState !== WebSocket.OPEN) return;
    if (socket.bufferedAmount > MAX_UNSENT) return void dropped++;
    if (dropped > 0) socket.send(jsonEventOf("warning", `${dropped} log lines were dropped`));
    dropped = 0;
    socket.send(jsonEventOf(level, message));
  };
}
