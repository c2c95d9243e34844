// Writes a version of a mutable file, and keeps the ledger true to how far that got.

import { createHash } from "node:crypto";
import { equalBytes } from "../../../base/bytes.ts";
import type { Shape } from "../../../core/chk/shape.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { ReadKey } from "../../../core/keys.ts";
import {
  type Encoded,
  encodeVersion,
  mutableShapeOf,
  type VersionSource,
} from "../../../core/mutable/encoder.ts";
import type { Credentials } from "../../../core/mutable/signing_key.ts";
import { type Demand, shortfallOf, survivesZones } from "../../grid/policy.ts";
import type { Context } from "../context.ts";
import { MAX_DEBTS } from "../ledger/debts.ts";
import { noteAcknowledged, noteTried } from "../ledger/versions.ts";
import { TransferRecord } from "../../transfers/transfer.ts";
import { type NewShares, Replacement, type ReplacementOptions } from "./replacement.ts";
import { encrypting } from "./segments.ts";
import {
  bytesOf,
  type Content,
  hashContent,
  MAX_HELD_SIZE,
  signContent,
  sizeOfContent,
  sourceOf,
} from "./streamed.ts";
import type { Holding } from "./survey.ts";

export interface Restoration {
  readonly holding: Holding;
  readonly salts: readonly Uint8Array[];
  /** Where the file's keys are not at hand: what stood in for the read key. No new version is made. */
  readonly standInKey?: ReadKey;
}

export interface Publication extends Pick<ReplacementOptions, "survey" | "isNew" | "avoid"> {
  readonly key: Credentials;
  readonly content: Content;
  /** A user's write, which is acknowledged if this succeeds, and not a repair or a step before one. */
  readonly isChange?: boolean;
  /** In place of the file's own. Such a write can wait, so it is never a thin one. */
  readonly encoding?: Pick<Shape, "needed" | "total">;
  /** By default, one above all that may exist. */
  readonly sequenceNumber?: number;
  /** For SDMF, in place of a random one. */
  readonly salt?: Uint8Array;
  /** Makes this version again if it can, from its own salts, and writes the shares that it lacks. */
  readonly restore?: Restoration;
  readonly signal?: AbortSignal;
}

/** Resolves to the signed prefix of the version that was written. */
export async function publish(context: Context, publication: Publication): Promise<Uint8Array> {
  const { survey: { cap }, content, signal } = publication;
  context.publications++;
  const record = context.history.add(new TransferRecord("publish", context.clock));
  Object.assign(record, {
    storageIndex: cap.storageIndex,
    size: sizeOfContent(content),
    status: "Encoding",
  });
  return await record.run(async () => {
    await using cleanup = new AsyncDisposableStack();
    const encoded = await record.timed("encoding", () => encode(context, publication, cleanup));
    // From here on it runs to its end: stopping half-way would leave two versions, each weaker.
    signal?.throwIfAborted();
    record.status = "Sending shares";
    await record.timed("sending", () => store(context, publication, encoded, record));
    return encoded.prefix;
  });
}

export function keyHashOf(encryptedPrivateKey: Uint8Array): string {
  return createHash("sha256").update(encryptedPrivateKey).digest("hex");
}

async function encode(
  context: Context,
  publication: Publication,
  cleanup: AsyncDisposableStack,
): Promise<NewShares> {
  const { survey, key, restore, signal, sequenceNumber = survey.highestNumber + 1 } = publication;
  const { cap, best, holdings: [newest] } = survey;
  const encoding = publication.encoding ?? (best ?? newest)?.version.shape ?? context.client;
  const { needed } = encoding;
  const total = restore ? encoding.total : Math.max(encoding.total, survey.widestTotal);
  let { content } = publication;
  const size = sizeOfContent(content);
  if ("trees" in content && !content.patch && !restore && content.trees.shape.total < total) {
    const shape = { ...content.trees.shape, total };
    content = await hashContent(context, shape, content.segments, cleanup, signal);
  }
  if (!("trees" in content) && cap.format === "MDMF" && !cap.isDirectory && size > MAX_HELD_SIZE) {
    const shape = mutableShapeOf("MDMF", size, { needed, total });
    const segments = encrypting(context, cap.readKey!, shape, sourceOf(content));
    content = await hashContent(context, shape, segments, cleanup, signal);
  }
  const isRestored = (again?: Pick<Encoded, "prefix">): boolean => {
    if (again && equalBytes(again.prefix, restore!.holding.prefix)) return true;
    if (!restore?.standInKey) return false;
    throw new TahoeError("unsupported", "its shares can be made again only with its write cap");
  };

  if ("trees" in content) {
    const sign = (number: number): NewShares =>
      cleanup.use(signContent(context, content, key, number));
    const again = restore && sign(restore.holding.version.sequenceNumber);
    return isRestored(again) ? again! : sign(sequenceNumber);
  }
  const { salt } = publication;
  const randomBytes = salt ? () => salt : context.randomBytes;
  const source = {
    cap,
    key,
    sequenceNumber,
    needed,
    total,
    content: await bytesOf(content),
    randomBytes,
  };
  const again = restore && await encodeAgain(source, restore);
  const { version, prefix, shareOf } = isRestored(again) ? again! : await encodeVersion(source);
  const changeOf: NewShares["changeOf"] = (shareNumber) => {
    const data = shareOf(shareNumber);
    return Promise.resolve({ writes: [{ offset: 0, data }], newLength: data.length });
  };
  return { version, prefix, changeOf };
}

/** Its prefix is another if its writer encoded it in a way that we do not. */
function encodeAgain(
  source: VersionSource,
  { holding: { version }, salts, standInKey }: Restoration,
): Promise<Encoded> {
  const unused = version.format === "SDMF" ? [version.salt] : [...salts];
  return encodeVersion({
    ...source,
    cap: { ...source.cap, readKey: standInKey ?? source.cap.readKey },
    sequenceNumber: version.sequenceNumber,
    randomBytes: (length) => unused.shift() ?? source.randomBytes(length),
  });
}

async function store(
  context: Context,
  publication: Publication,
  encoded: NewShares,
  record: TransferRecord,
): Promise<void> {
  const { ledger, roster, client, debts } = context;
  const { survey, key: { enablerSeed }, isChange, isNew, avoid, restore } = publication;
  const [{ version, version: { shape } }, { cap, cap: { storageIndex } }] = [encoded, survey];
  const sparesRivals = restore?.standInKey !== undefined;
  const replacement = new Replacement(context, {
    survey,
    encoded,
    enablerSeed,
    record,
    isNew,
    avoid,
    sparesRivals,
  });
  const isStrict = publication.encoding !== undefined ||
    (isChange && (client.mutableNeedsHappy || !debts.hasRoomFor(cap)));
  const demand = {
    needed: shape.needed,
    happy: isStrict ? Math.min(client.happy, shape.total) : 0,
    surviveZones: isChange ? client.surviveZones : 0,
  };

  if (encoded.shareSize) requireRoom(context, replacement, encoded);
  if (isStrict || demand.surviveZones) {
    if (isNew) await roster.revive();
    const shortfall = shortfallOf(replacement.reach, demand)?.replace("reached", "would reach")
      .replace("took", "would take") ?? await lackOfRoom(context, replacement, demand);
    if (shortfall) throw tooFewServers(context, publication, replacement, shortfall);
  }
  if (!isNew && !(restore && equalBytes(restore.holding.prefix, encoded.prefix))) {
    noteTried(ledger, storageIndex, version);
    // A gateway whose disk is full goes on for as long as every server does.
    await ledger.sync().catch((error) => {
      if (survey.unheard.size > 0) throw error;
    });
  }

  await replacement.run(demand);
  const { placed, failed } = replacement;
  const shortfall = shortfallOf(placed, demand);
  // A file that was not there, and is refused, is owed nothing.
  const exists = survey.shares.length > 0 || !shortfall;
  const hasDebt = !avoid && exists && noteDebt(context, publication, shape, replacement);
  if (shortfall) {
    await ledger.flush();
    throw tooFewServers(context, publication, replacement, shortfall);
  }
  const replacesOlder = isChange && !isNew;
  if (replacesOlder) noteAcknowledged(ledger, storageIndex, version);
  // Where every server took part, no older version is left for a power cut to expose.
  if (replacesOlder && survey.unheard.size + failed.size > 0) await ledger.sync();
  else await (hasDebt ? ledger.sync().catch(() => {}) : ledger.flush());
}

/** A write that ran out of room half-way would have taken the old version out of some zones. */
async function lackOfRoom(
  { roster }: Context,
  replacement: Replacement,
  demand: Omit<Demand, "total">,
): Promise<string | undefined> {
  const isShort = (): boolean => !survivesZones(replacement.reachInRoom, demand);
  if (!demand.surviveZones || !isShort()) return undefined;
  // The figures may be from before the operator made room.
  await Promise.all(roster.servers.map((server) => server.revive()));
  if (!isShort()) return undefined;
  return `too few zones have room for it, and shares.survive_zones is ${demand.surviveZones}`;
}

/** Servers that take no share so large are passed over, if the others are enough for a happy write. */
function requireRoom({ client }: Context, replacement: Replacement, encoded: NewShares): void {
  const [server] = replacement.tooSmall;
  const { needed, total } = encoded.version.shape;
  const demand = { needed, happy: Math.min(client.happy, total) };
  if (!server || !shortfallOf(replacement.reach, demand)) return;
  const limit = `${server.name} takes at most ${server.version?.maxMutableShareSize}`;
  throw new TahoeError("too-large", `a share would have ${encoded.shareSize} bytes, and ${limit}`, {
    hint: "nothing was changed; only servers that are reached over HTTP take shares of any size",
  });
}

function noteDebt(
  { ledger, debts }: Context,
  { survey: { cap, best, answers, unheard }, key }: Publication,
  shape: Shape,
  { placed, failed }: Replacement,
): boolean {
  const isAccountedFor = best?.distinct === shape.total && !ledger.debts.get(cap.storageIndex);
  const behind = [
    ...isAccountedFor ? [] : unheard,
    ...[...failed.keys()].filter((server) => answers.get(server)?.length),
  ];
  const secrets = {
    enablerSeed: key.enablerSeed.toHex(),
    keyHash: keyHashOf(key.encryptedPrivateKey),
  };
  return debts.note({ cap, shape, holdings: placed, secrets, behind });
}

function tooFewServers(
  { roster, debts }: Context,
  { survey }: Publication,
  { placed, failed }: Replacement,
  shortfall: string,
): TahoeError {
  const notes = [...failed].slice(0, 3).map(([{ name }, problem]) => `${name}: ${problem}`);
  const full = roster.servers.filter((one) => one.isConnected && one.version?.availableSpace === 0);
  if (full.length > 0) notes.push(`full or read-only: ${full.length}`);
  if (!debts.hasRoomFor(survey.cap)) notes.push(`${MAX_DEBTS} thin writes wait for servers`);
  if (placed.size > 0 && survey.best) notes.push("the change may have been made all the same");
  return new TahoeError("unhappy", `NotEnoughServersError: ${shortfall}`, {
    hint: [roster.describe(), ...notes].join("; "),
  });
}
