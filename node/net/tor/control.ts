// Tor's control protocol: authentication, and one command at a time.

import { createHmac } from "node:crypto";
import type { DaemonEndpoint } from "../../../config/node_config.ts";
import { concat, equalBytes, randomBytes, textOf } from "../../../base/bytes.ts";
import type { Clock } from "../../../base/clock.ts";
import { withDeadline } from "../../../base/deadline.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import { Turns } from "../../../base/turns.ts";
import { ANSWER_MILLISECONDS, connectToDaemon, orClose } from "../daemon.ts";
import { readLine, writeCommand } from "../daemon.ts";
import { quotable } from "../quotable.ts";
import { type ByteStream, closeQuietly } from "../stream.ts";

/** No reply that is asked for here has more than a handful. */
export const MAX_REPLY_LINES = 64;
const COOKIE_SIZE = 32;
const QUOTED = String.raw`"((?:[^"\\]|\\.)*)"`;

export interface Reply {
  readonly status: number;
  readonly lines: readonly string[];
}

export async function readReply(stream: ByteStream): Promise<Reply> {
  const lines: string[] = [];
  while (lines.length < MAX_REPLY_LINES) {
    const match = /^(\d{3})([ -])(.*)$/s.exec(await readLine(stream, "Tor"));
    if (!match) throw new TahoeError("malformed", "that is not a Tor's control port");
    lines.push(match[3]);
    if (match[2] === " ") return { status: Number(match[1]), lines };
  }
  throw new TahoeError("malformed", `Tor sent a reply of over ${MAX_REPLY_LINES} lines`);
}

export class Control {
  /** Resolves, with the reason, when the connection ends. Tor then drops what was added on it. */
  readonly lost: Promise<unknown>;
  readonly #socket: Deno.Conn;
  readonly #clock: Clock;
  readonly #turns = new Turns();
  #onReply?: (reply: Reply) => void;

  private constructor(socket: Deno.Conn, clock: Clock) {
    this.#socket = socket;
    this.#clock = clock;
    this.lost = this.#listen().catch((error) => error).finally(() => this.close());
  }

  static async open(at: DaemonEndpoint, clock: Clock, signal?: AbortSignal): Promise<Control> {
    const control = new Control(await connectToDaemon("Tor's control port", at, signal), clock);
    await orClose(control, signal, () => control.#authenticate());
    return control;
  }

  async ask(...words: string[]): Promise<string> {
    const { status, lines } = await this.#turns.take(() =>
      withDeadline(
        this.#clock,
        ANSWER_MILLISECONDS,
        undefined,
        (deadline) =>
          orClose(this, deadline, async () => {
            const reply = new Promise<Reply>((resolve) => this.#onReply = resolve);
            await writeCommand(this.#socket, words, "\r\n");
            return await Promise.race([reply, this.lost.then((reason) => Promise.reject(reason))]);
          }),
      )
    );
    if (status === 250) return lines.join("\n");
    const kind = status === 514 || status === 515 ? "unauthorized" : "unreachable";
    throw new TahoeError(kind, `Tor refused ${words[0]}: ${quotable(lines[0])}`);
  }

  /** TCP first. There is none while Tor's network is off. */
  async socksPorts(): Promise<DaemonEndpoint[]> {
    const listed = quotedIn(await this.ask("GETINFO", "net/listeners/socks"));
    const ports = listed.flatMap((text): DaemonEndpoint[] => {
      if (text.startsWith("unix:")) return [{ path: text.slice("unix:".length) }];
      const [, host, port] = /^(\d+(?:\.\d+){3}|\[[\da-f:]+\]):(\d+)$/.exec(text) ?? [];
      return host ? [{ host: host.replace(/[[\]]/g, ""), port: Number(port) }] : [];
    });
    return ports.toSorted((a, b) => Number("path" in a) - Number("path" in b));
  }

  close(): void {
    closeQuietly(this.#socket);
  }

  async #listen(): Promise<never> {
    while (true) {
      const reply = await readReply(this.#socket);
      this.#onReply?.(reply);
    }
  }

  async #authenticate(): Promise<void> {
    const info = await this.ask("PROTOCOLINFO", "1");
    const [, offered = "", rest = ""] = /^AUTH METHODS=(\S+)(.*)$/m.exec(info) ?? [];
    const methods = offered.split(",");
    if (methods.includes("NULL")) return void await this.ask("AUTHENTICATE");
    const [path] = quotedIn(rest);
    if (!path || !methods.some((method) => method === "SAFECOOKIE" || method === "COOKIE")) {
      throw new TahoeError("unauthorized", "Tor's control port offers no cookie authentication", {
        hint: "add `CookieAuthentication 1` to its torrc",
      });
    }
    const cookie = await readCookie(path);
    const proof = methods.includes("SAFECOOKIE") ? await this.#challenge(cookie) : cookie;
    await this.ask("AUTHENTICATE", proof.toHex());
  }

  /** Tor proves that it knows the cookie before we do, and the cookie is never sent. */
  async #challenge(cookie: Uint8Array): Promise<Uint8Array> {
    const nonce = randomBytes(32);
    const answer = await this.ask("AUTHCHALLENGE", "SAFECOOKIE", nonce.toHex());
    const [hash, theirs] = ["SERVERHASH", "SERVERNONCE"].map((name) =>
      Uint8Array.fromHex(new RegExp(`${name}=([0-9a-f]{64})`, "i").exec(answer)?.[1] ?? "")
    );
    const proof = (direction: string) =>
      new Uint8Array(
        createHmac("sha256", `Tor safe cookie authentication ${direction} hash`)
          .update(concat([cookie, nonce, theirs])).digest(),
      );
    if (equalBytes(hash, proof("server-to-controller"))) return proof("controller-to-server");
    throw new TahoeError("unauthorized", "the control port does not know Tor's cookie");
  }
}

async function readCookie(path: string): Promise<Uint8Array> {
  try {
    // The peer names the file, so nothing is read that could not be a cookie.
    const { isFile, size } = await Deno.stat(path);
    if (!isFile || size !== COOKIE_SIZE) throw new Error(`it is not of ${COOKIE_SIZE} bytes`);
    return await Deno.readFile(path);
  } catch (cause) {
    const message = `cannot read Tor's cookie, ${quotable(path)}: ${messageOf(cause)}`;
    const hint = "this user has to be in Tor's group, which on Debian is debian-tor";
    throw new TahoeError("unauthorized", message, { hint, cause });
  }
}

/** Tor escapes as C does, with each byte beyond ASCII in octal. */
function quotedIn(text: string): string[] {
  const escapes: Record<string, string> = { n: "\n", r: "\r", t: "\t" };
  return [...text.matchAll(new RegExp(QUOTED, "g"))].map(([, inside]) => {
    const bytes = inside.replace(
      /\\(?:([0-7]{1,3})|(.))/g,
      (_, octal, other) =>
        octal ? String.fromCharCode(parseInt(octal, 8)) : escapes[other] ?? other,
    );
    return textOf(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0)));
  });
}
