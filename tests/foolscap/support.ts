// One service in both implementations, and tubs on loopback to serve it.

import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import { formatHint } from "../../core/addresses.ts";
import { utf8 } from "../../base/bytes.ts";
import { systemClock } from "../../base/clock.ts";
import { TahoeError } from "../../base/errors.ts";
import { type Caller, Local, RemoteError } from "../../node/foolscap/remote.ts";
import { defineInterface, schema } from "../../node/foolscap/schema.ts";
import { Tub, type TubOptions } from "../../node/foolscap/tub.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { SharedPort } from "../../node/net/shared_port.ts";
import { peerProgram } from "../../tools/grid/peer.ts";
import { Ports } from "../../tools/grid/ports.ts";
import { buildCertificate, pemOf } from "../net/certificates.ts";
import { certificateOf, IDENTITY, locationAt, newKey } from "../net/support.ts";
import { toBase32 } from "../../core/base32.ts";

const { any, int, none, text } = schema;

export const TYPED = schema.tuple(
  schema.bytes(4),
  schema.bytesText(10),
  text(3),
  schema.list(int, 10),
  schema.bigint,
  schema.float,
  schema.bool,
  schema.optional(int),
  schema.set(int, 3),
  schema.dict(int, schema.list(int, 2), 2),
  schema.record({ size: schema.clampedInt, absent: schema.optional(int) }),
  schema.list(schema.choice(int, text(5)), 2),
  schema.copyable("example.Point", { x: int, label: schema.optional(text(5)) }),
);

export const CALCULATOR = defineInterface("Calculator", {
  subtract: { args: { a: int, b: int }, result: int },
});

const BULK = schema.bytes(64 * 2 ** 20);
export const SERVICE = defineInterface("Service", {
  ...CALCULATOR.methods,
  echo: { args: { value: any }, result: any },
  typed: { args: { value: TYPED }, result: TYPED },
  bulk: { args: { value: BULK }, result: BULK },
  describe: { args: { value: any }, result: text(1000) },
  fail: { args: { how: text(20) }, result: none },
  hang: { args: {}, result: none },
  call_back: { args: { target: schema.reference(CALCULATOR) }, result: int },
  child: { args: {}, result: schema.reference(CALCULATOR) },
});

export function calculator() {
  const released = Promise.withResolvers<void>();
  const onRelease = () => released.resolve();
  const local = new Local(CALCULATOR, { subtract: ({ a, b }) => a - b }, { onRelease });
  return { local, released: released.promise };
}

export function service() {
  const callers: Caller[] = [];
  const children: ReturnType<typeof calculator>[] = [];
  const local = new Local(SERVICE, {
    subtract: ({ a, b }, caller) => (callers.push(caller), a - b),
    echo: ({ value }) => value,
    typed: ({ value }) => value,
    bulk: ({ value }) => value,
    describe: ({ value }) => Deno.inspect(value),
    fail({ how }) {
      if (how === "named") throw new RemoteError("builtins.IndexError", "é".repeat(2000));
      throw how === "expected" ? new TahoeError("no-space", "full") : new Error("a secret");
    },
    hang: () => new Promise<void>(() => {}),
    call_back: ({ target }) =>
      target.call("subtract", { a: 5, b: 3 }).finally(() => target.release()),
    child: () => children[children.push(calculator()) - 1].local,
  });
  return { local, callers, children };
}

export function identityOf(version: 1 | 3, key = newKey()) {
  const pems = { certificatePem: pemOf(buildCertificate({ version, key })), privateKeyPem: key };
  return { ...pems, certificate: certificateOf(pems) };
}
export type Identity = ReturnType<typeof identityOf>;

/** The one that decides comes last. */
export function byTubId(...identities: Identity[]) {
  const id = (identity: Identity) => toBase32(identity.certificate.tubId);
  return identities.sort((a, b) => id(a) < id(b) ? -1 : 1);
}

export async function openTub(identity: Identity, options: Partial<TubOptions> = {}) {
  const ports = new Ports();
  const location = locationAt(ports.take());
  const logged: string[] = [];
  const log = (_level: string, line: string) => void logged.push(line);
  const hints = [formatHint(location)];
  const tub = new Tub({ identity, hints, dial: dialDirect, clock: systemClock, log, ...options });
  const port = await SharedPort.listen({
    endpoints: [location],
    identity: IDENTITY,
    foolscap: (socket, firstBytes) => tub.accept(socket, firstBytes),
    log,
  });
  const served = service();
  return {
    ...served,
    tub,
    location,
    logged,
    furl: tub.register("our-swissnum", served.local),
    async [Symbol.asyncDispose]() {
      await tub.close();
      await port.close();
      ports[Symbol.dispose]();
    },
  };
}

/** It ends when its standard input does, so it cannot outlive the test. */
export async function startPython() {
  const child = new Deno.Command(await peerProgram("python"), {
    args: [fileURLToPath(new URL("peer.py", import.meta.url))],
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const errors = child.stderr.text();
  const input = child.stdin.getWriter();
  const replies = createInterface(Readable.fromWeb(child.stdout as never))[Symbol.asyncIterator]();
  return {
    async run(code: string, data: unknown = null) {
      await input.write(utf8(`${JSON.stringify({ code, data })}\n`));
      const { value, done } = await replies.next();
      const { result, error } = done ? { error: await errors } : JSON.parse(value);
      if (error !== undefined) throw new Error(`Python: ${error}`);
      return result;
    },
    async [Symbol.asyncDispose]() {
      await input.close();
      await Promise.all([child.status, errors, replies.next()]);
    },
  };
}
