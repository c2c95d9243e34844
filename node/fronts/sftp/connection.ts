// One SSH connection: a login, and then SFTP sessions. ssh2 refuses whatever has no listener here,
// which is shells, commands, terminals and every kind of forwarding.

import type { Socket as NetSocket } from "node:net";
import type { Duplex } from "node:stream";
// @ts-types="@types/ssh2"
import ssh2, { type Algorithms, type AuthContext, type ServerChannel } from "ssh2";
import type { Connection as SshConnection, Session as SshSession } from "ssh2";
import type { Accounts } from "../../../config/files/accounts_file.ts";
import type { Cap } from "../../../core/caps.ts";
import { messageOf } from "../../../base/errors.ts";
import { redact } from "../../../core/redact.ts";
import type { Services } from "./writer.ts";
import { IDLE_MILLISECONDS, LOGIN_MILLISECONDS, MAX_BACKLOG } from "./limits.ts";
import { MAX_REFUSED_LOGINS, MAX_SESSIONS } from "./limits.ts";
import { judge } from "./login.ts";
import { Session } from "./session.ts";
import type { Socket } from "./socket.ts";
import { packetsIn } from "./wire.ts";

const ALGORITHMS: Algorithms = {
  kex: ["curve25519-sha256", "curve25519-sha256@libssh.org", "ecdh-sha2-nistp256"],
  cipher: ["aes128-gcm@openssh.com", "aes256-gcm@openssh.com", "aes128-ctr", "aes256-ctr"],
  hmac: ["hmac-sha2-256-etm@openssh.com", "hmac-sha2-256", "hmac-sha2-512"],
  compress: ["none"],
};

export interface ServerParts extends Services {
  readonly hostKey: string;
  /** As they are now. It does not fail. */
  accounts(): Promise<Accounts>;
}

export class Connection {
  readonly address: string;
  /** Resolves once it is closed and its sessions have let go of everything. */
  readonly finished: Promise<void>;
  readonly #socket: Socket;
  readonly #server: ServerParts;
  readonly #gone = new AbortController();
  readonly #sessions = new Map<ServerChannel, Promise<void>>();
  #accounts?: Promise<Accounts>;
  #root?: Cap;
  #refusals = 0;
  #openSessions = 0;
  #requests = 0;
  #cancelTimer: () => void = () => {};

  constructor(socket: Socket, server: ServerParts) {
    this.address = socket.remoteAddress;
    this.#socket = socket;
    this.#server = server;
    this.finished = new Promise((resolve) => socket.once("close", resolve)).then(async () => {
      this.#gone.abort();
      this.#cancelTimer();
      await Promise.all(this.#sessions.values());
    });
    this.#closeAfter(LOGIN_MILLISECONDS, "it did not log in in time");
    // A server of its own, because ssh2 does not say which socket a client came in by.
    const options = { hostKeys: [server.hostKey], algorithms: ALGORITHMS, ident: "tahoe" };
    new ssh2.Server(options, (client) => this.#serve(client))
      .injectSocket(socket as Duplex as NetSocket);
    socket.on("data", () => {
      let backlog = socket.writableLength;
      for (const channel of this.#sessions.keys()) {
        backlog = Math.max(backlog, channel.readableLength);
      }
      if (backlog > MAX_BACKLOG) this.close("it ignores flow control");
    });
  }

  get isLoggedIn(): boolean {
    return this.#root !== undefined;
  }

  close(reason: string): void {
    if (!this.#socket.destroyed) this.#log("debug", `closed: ${reason}`);
    this.#socket.destroy();
  }

  #serve(client: SshConnection): void {
    client.on("error", (error) => this.close(messageOf(error)));
    client.on("end", () => this.#socket.destroy());
    client.on("authentication", (attempt) => {
      this.#logIn(attempt).catch((error) => this.close(messageOf(error)));
    });
    client.on("session", (accept, reject) => {
      if (Math.max(this.#openSessions, this.#sessions.size) >= MAX_SESSIONS) return reject();
      this.#openSessions++;
      this.#offerSftp(accept().once("close", () => this.#openSessions--));
    });
  }

  async #logIn(attempt: AuthContext): Promise<void> {
    const user = attempt.username.normalize("NFC");
    const account = (await (this.#accounts ??= this.#server.accounts())).get(user);
    if (this.#socket.destroyed || this.#root) return;
    const verdict = judge(attempt, account);
    if (verdict === "refused") {
      if (attempt.method !== "none") this.#log("info", "was refused a login");
      if (++this.#refusals > MAX_REFUSED_LOGINS) return this.close("too many refused logins");
      return attempt.reject(["publickey"]);
    }
    if (verdict === "proved") {
      this.#root = account!.root;
      this.#log("info", `logged in as ${JSON.stringify(user)}`);
      this.#awaitRequest();
    } else if (attempt.method === "publickey" && attempt.hashAlgo) {
      // The answer has to repeat the name that the client used, which ssh2 has replaced.
      attempt.key.algo = attempt.hashAlgo.replace("sha", "rsa-sha2-");
    }
    attempt.accept();
  }

  #offerSftp(session: SshSession): void {
    const closed = new AbortController();
    session.once("close", () => closed.abort());
    session.on("subsystem", (accept, reject, { name }) => {
      if (name !== "sftp") return reject?.();
      const channel: ServerChannel | undefined = accept();
      if (!channel) return;
      channel.on("error", (error: unknown) => this.close(messageOf(error)));
      const running = this.#run(channel, AbortSignal.any([closed.signal, this.#gone.signal]))
        .catch((error) => this.close(messageOf(error)))
        .finally(() => this.#sessions.delete(channel));
      this.#sessions.set(channel, running);
    });
  }

  /** The next request is read only when this one is answered: that is order and backpressure. */
  async #run(channel: ServerChannel, signal: AbortSignal): Promise<void> {
    await using session = new Session({ ...this.#server, root: this.#root!, signal });
    const packets = packetsIn(channel.iterator({ destroyOnReturn: false }));
    while (!signal.aborted) {
      const next = await unlessAborted(packets.next(), signal);
      if (!next || next.done) break;
      this.#requests++;
      this.#cancelTimer();
      const reply = await session.answer(next.value);
      if (--this.#requests === 0) this.#awaitRequest();
      if (signal.aborted) break;
      await unlessAborted(new Promise((sent) => channel.write(reply, sent)), signal);
      if (this.#socket.writableNeedDrain) {
        await unlessAborted(new Promise((sent) => this.#socket.once("drain", sent)), signal);
      }
    }
    if (signal.aborted) return;
    // Without a status, scp reports a failure.
    channel.exit(0);
    channel.end();
  }

  #awaitRequest(): void {
    this.#closeAfter(IDLE_MILLISECONDS, "it was idle");
  }

  #closeAfter(milliseconds: number, reason: string): void {
    this.#cancelTimer();
    if (this.#gone.signal.aborted) return;
    this.#cancelTimer = this.#server.gateway.clock.after(milliseconds, () => this.close(reason));
  }

  #log(level: "debug" | "info", event: string): void {
    const text = redact(event).replace(/\p{Cc}/gu, " ").slice(0, 200);
    this.#server.gateway.log(level, `SFTP client at ${this.address} ${text}`);
  }
}

function unlessAborted<Value>(task: Promise<Value>, signal: AbortSignal): Promise<Value | void> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => resolve();
    if (signal.aborted) giveUp();
    signal.addEventListener("abort", giveUp);
    task.then(resolve, reject).finally(() => signal.removeEventListener("abort", giveUp));
  });
}
