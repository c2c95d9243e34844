// Creating, reading and changing mutable files. A change has its file to itself; reads share it.

import { toBase32 } from "../../../core/base32.ts";
import { concat, equalBytes, viewOf } from "../../../base/bytes.ts";
import type { MutableCap, MutableFormat } from "../../../core/caps.ts";
import { Backoff } from "../../../base/backoff.ts";
import { sleep } from "../../../base/clock.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import type { Version } from "../../../core/mutable/layout.ts";
import { SigningKey } from "../../../core/mutable/signing_key.ts";
import type { Source } from "../../transfers/spool.ts";
import type { Context } from "../context.ts";
import { noteRead } from "../ledger/versions.ts";
import { publish } from "./publish.ts";
import { WriteConflict } from "./replacement.ts";
import { type Reading, readVersion } from "./retrieve.ts";
import { bytesOf, copyVersion, sourceOf } from "./streamed.ts";
import { publishSuccessor, requireNothingNewer, signingKeyOf } from "./succession.ts";
import { type Holding, type Purpose, type SeenShare, Survey } from "./survey.ts";
import { prepareUpdate } from "./update.ts";

const MAX_READ_TRIES = 4;
const MAX_WRITE_TRIES = 8;
const BACKOFF = new Backoff(40);

export interface Creation {
  /** By default, `[client] mutable.format`. */
  readonly format?: MutableFormat;
  /** In DER. The same key always gives the same cap. */
  readonly privateKey?: Uint8Array;
  readonly isDirectory?: boolean;
  readonly signal?: AbortSignal;
}

/** After a conflict, some of the last attempt may be in the version that won, or none of it. */
export type Attempt = "first" | "maybe-stored" | "not-stored";

/** Gives the new content, or nothing to leave the file alone. It may run several times. */
export type Modifier = (old: Reading, attempt: Attempt) => Uint8Array | undefined;

/** Sees the version that a write would replace, if one can be read, and may throw to keep it. */
export type Precondition = (version?: Version) => void;

interface Shortcuts {
  /** Saves taking one. */
  readonly survey?: Survey;
  /** An earlier reading. If its version is still the newest, its content is not fetched again. */
  readonly known?: Reading;
}

/** `content` may depend on the cap, as a directory's does. */
export async function createMutable(
  context: Context,
  content: Uint8Array | Source | ((cap: MutableCap) => Uint8Array),
  { format = context.client.mutableFormat, privateKey, isDirectory = false, signal }: Creation = {},
): Promise<MutableCap> {
  const key = SigningKey.fromDer(privateKey ?? await context.keys.take(signal));
  const cap = key.capOf(format, isDirectory);
  const bytes = typeof content === "function" ? content(cap) : content;
  await inTurn(context, cap, async () => {
    await context.roster.settled();
    const survey = privateKey
      ? await Survey.take(context, cap, "check", signal)
      : new Survey(context, cap);
    if (survey.holdings.length > 0) {
      throw new TahoeError(
        "conflict",
        "UncoordinatedWriteError: a file with that key exists already",
      );
    }
    await publish(context, {
      survey,
      isNew: !privateKey,
      isChange: true,
      key,
      content: bytes,
      signal,
    });
  });
  return cap;
}

/** The newest version that can be recovered, without its content. */
export function surveyMutable(
  context: Context,
  cap: MutableCap,
  signal?: AbortSignal,
): Promise<Survey> {
  return betweenWrites(context, cap, async () => {
    const survey = await Survey.take(context, cap, "read", signal);
    const { best } = survey;
    if (best) await noteRead(context.ledger, cap.storageIndex, best.version);
    return survey;
  });
}

/** The whole content of the newest version that can be recovered. */
export function readMutable(
  context: Context,
  cap: MutableCap,
  signal?: AbortSignal,
  shortcuts: Shortcuts = {},
): Promise<Reading> {
  return betweenWrites(context, cap, async () => {
    const reading = await readNewest(context, cap, "read", signal, shortcuts);
    await noteRead(context.ledger, cap.storageIndex, reading.holding.version);
    return reading;
  });
}

/** A write by another gateway at the same time is a `conflict`, since one of the two is lost. */
export function replaceMutable(
  context: Context,
  cap: MutableCap,
  content: Uint8Array | Source,
  signal?: AbortSignal,
  check?: Precondition,
): Promise<void> {
  return inTurn(context, cap, async () => {
    requireWriteKey(cap);
    const survey = await Survey.take(context, cap, "write", signal);
    if (survey.holdings.length === 0) survey.requireBest();
    check?.(survey.best?.version);
    const key = await signingKeyOf(context, survey, signal);
    await publish(context, { survey, key, content, isChange: true, signal });
  });
}

/**
 * Gives up a version that this gateway acknowledged and cannot reach, for the newest that it can.
 * That is written again under a higher number, so that the lost one never returns. False if nothing
 * was lost.
 */
export function acceptLoss(
  context: Context,
  cap: MutableCap,
  signal?: AbortSignal,
): Promise<boolean> {
  return inTurn(context, cap, async () => {
    requireWriteKey(cap);
    const survey = await Survey.take(context, cap, "check", signal);
    const { superseded } = survey;
    if (!superseded) {
      survey.requireBest();
      return false;
    }
    await using cleanup = new AsyncDisposableStack();
    const { content } = await copyVersion(
      context,
      { survey, holding: superseded, signal },
      cleanup,
    );
    const key = await signingKeyOf(context, survey, signal);
    await publish(context, { survey, key, content, isChange: true, signal });
    const name = toBase32(cap.storageIndex);
    context.log("warning", `version ${survey.own.acknowledged} of ${name} has been given up`);
    return true;
  });
}

/** Writes `data` at `offset`, which may be the end of the file but not beyond it. */
export async function updateMutable(
  context: Context,
  cap: MutableCap,
  offset: number,
  data: Uint8Array | Source,
  signal?: AbortSignal,
  check?: Precondition,
): Promise<void> {
  const requireFit = (version: Version): void => {
    check?.(version);
    const { size } = version.shape;
    if (offset <= size) return;
    throw new TahoeError("usage", `offset ${offset} is beyond the end of the file, at ${size}`);
  };
  const source = sourceOf(data);
  const spliced = (old: Uint8Array): Source =>
    sourceOf(old.subarray(0, offset), source, old.subarray(offset + source.size));
  if (cap.format === "SDMF") {
    const bytes = await bytesOf(data);
    return await modifyMutable(context, cap, ({ content: old, holding }, attempt) => {
      if (attempt !== "first") throw new WriteConflict();
      requireFit(holding.version);
      return concat([old.subarray(0, offset), bytes, old.subarray(offset + bytes.length)]);
    }, { signal });
  }
  await inTurn(context, cap, async () => {
    requireWriteKey(cap);
    await using cleanup = new AsyncDisposableStack();
    const { base, content } = await fromNewest(
      context,
      cap,
      "write",
      signal,
      undefined,
      async (survey, holding) => {
        requireFit(holding.version);
        if (holding.version.format === "MDMF" && holding.version.shape.size > 0) {
          return await prepareUpdate(context, { survey, holding, signal }, offset, source, cleanup);
        }
        const base = await readVersion(context, survey, holding, signal);
        return { base, content: spliced(base.content) };
      },
    );
    requireNothingNewer(context, base.survey, base.holding, "change");
    await publishSuccessor(context, base, content, { isChange: true, signal });
  });
}

/**
 * After a conflict it reads again and applies `modifier` anew, so that both changes are kept.
 * `known` gives an earlier reading once it is this change's turn, which may save the first read.
 */
export function modifyMutable(
  context: Context,
  cap: MutableCap,
  modifier: Modifier,
  { signal, known }: { signal?: AbortSignal; known?: () => Reading | undefined } = {},
): Promise<void> {
  return inTurn(context, cap, async () => {
    requireWriteKey(cap);
    let earlier = known?.();
    let attempt: Attempt = "first";
    for (let tries = 0;; earlier = undefined) {
      const isAssumed = earlier?.survey.isFresh;
      const reading = isAssumed
        ? earlier!
        : await readNewest(context, cap, "write", signal, { known: known?.() });
      const { survey, holding, content: old } = reading;
      requireNothingNewer(context, survey, holding, "change");
      const changed = modifier(reading, attempt);
      if (!changed || equalBytes(changed, old)) {
        // Only a write would have shown that the reading is still current.
        if (isAssumed) continue;
        // After a conflict or a failure even an unchanged file is written, so that its shares agree.
        if (attempt === "first" && survey.own.tried === survey.own.acknowledged) return;
      }
      try {
        return await publishSuccessor(context, reading, changed ?? old, { isChange: true, signal });
      } catch (error) {
        // The assumed shares may be gone, and their private key with them.
        if (isAssumed && isKind(error, "unrecoverable")) continue;
        if (!(error instanceof WriteConflict) || ++tries === MAX_WRITE_TRIES) throw error;
        attempt = error.mayBeStored ? "maybe-stored" : "not-stored";
      }
      await backOff(context, tries - 1);
    }
  });
}

export function inTurn<Result>(
  context: Context,
  cap: MutableCap,
  task: () => Promise<Result>,
): Promise<Result> {
  return onceCreated(context, cap, () => context.writers.take(cap.storageIndex.toHex(), task));
}

export function betweenWrites<Result>(
  context: Context,
  cap: MutableCap,
  task: () => Promise<Result>,
): Promise<Result> {
  return onceCreated(context, cap, () => context.writers.share(cap.storageIndex.toHex(), task));
}

function onceCreated<Result>(
  { declared }: Context,
  cap: MutableCap,
  use: () => Promise<Result>,
): Promise<Result> {
  return declared?.beforeUse(cap)?.then(use) ?? use();
}

function readNewest(
  context: Context,
  cap: MutableCap,
  purpose: Purpose,
  signal?: AbortSignal,
  { survey: first, known }: Shortcuts = {},
): Promise<Reading> {
  return fromNewest(context, cap, purpose, signal, first, (survey, holding) => {
    const isKnown = known && equalBytes(known.holding.prefix, holding.prefix);
    return isKnown ? { ...known, survey, holding } : readVersion(context, survey, holding, signal);
  });
}

/** A read fails if another gateway replaces the shares under it, so it is tried again. */
async function fromNewest<Result>(
  context: Context,
  cap: MutableCap,
  purpose: Purpose,
  signal: AbortSignal | undefined,
  first: Survey | undefined,
  read: (survey: Survey, holding: Holding) => Result | Promise<Result>,
): Promise<Result> {
  const damaged: SeenShare[] = [];
  for (let attempt = 0;; attempt++) {
    const survey = attempt === 0
      ? first ?? await Survey.take(context, cap, purpose, signal)
      : await Survey.take(context, cap, "check", signal);
    for (const share of survey.shares) {
      share.damage ??= damaged.find((old) => isSameShare(old, share))?.damage;
    }
    try {
      const holding = survey.requireBest();
      // The first shares of a later version suggest a writer at work, who is best left to finish.
      const isBusy = survey.holdings[0].version.sequenceNumber > holding.version.sequenceNumber;
      if (purpose === "write" && isBusy && attempt < 2) {
        await backOff(context, attempt + 1);
        continue;
      }
      return await read(survey, holding);
    } catch (error) {
      // With no version recoverable, only a mixture of them suggests a writer at work.
      const isMixed = survey.holdings.length > 1 || survey.shares.some((s) => s.head && s.damage);
      const mayChange = isKind(error, "unrecoverable") && (isMixed || survey.best !== undefined);
      if (!mayChange || attempt + 1 === MAX_READ_TRIES) throw error;
      damaged.push(...survey.shares.filter((share) => share.damage));
      await backOff(context, attempt);
    }
  }
}

function requireWriteKey(cap: MutableCap): void {
  if (!cap.writeKey) throw new TahoeError("forbidden", "NotWriteableError: the cap is read-only");
}

function isSameShare(a: SeenShare, b: SeenShare): boolean {
  return a.server === b.server && a.shareNumber === b.shareNumber && equalBytes(a.start, b.start);
}

/** For a random time, so that two gateways do not collide again. */
export function backOff({ clock, randomBytes }: Context, attempt: number): Promise<void> {
  const fraction = viewOf(randomBytes(2)).getUint16(0) / 2 ** 16;
  const milliseconds = BACKOFF.delay(attempt) * (0.25 + fraction);
  return sleep(clock, milliseconds);
}
