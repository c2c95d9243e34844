// Writes a version that is derived from an earlier one, without hiding an acknowledged write.
//
// Readers take the highest sequence number that they can recover, even that of a write that failed.
// So a version may only outrank what it descends from: it takes the number after its base, and its
// base is first on most servers, where no acknowledged rival of the same number can be as well.

import { equalBytes } from "../../../base/bytes.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import { KEY_SIZE, type ReadKey } from "../../../core/keys.ts";
import type { SigningKey } from "../../../core/mutable/signing_key.ts";
import type { Context } from "../context.ts";
import type { DebtRow } from "../ledger/rows.ts";
import { keyHashOf, type Publication, publish } from "./publish.ts";
import { WriteConflict } from "./replacement.ts";
import { fetchKey } from "./retrieve.ts";
import { type Content, type Copy, copyVersion } from "./streamed.ts";
import { type Holding, Survey } from "./survey.ts";

type Options = Pick<Publication, "avoid" | "isChange" | "encoding" | "signal">;

export async function publishSuccessor(
  context: Context,
  reading: Copy,
  content: Content,
  { isChange, encoding, ...options }: Options,
): Promise<void> {
  let { survey, holding: base } = reading;
  const key = await signingKeyOf(context, survey, options.signal);
  const adopt = async (prefix: Uint8Array): Promise<void> => {
    survey = await Survey.take(context, survey.cap, "write", options.signal);
    const { best } = survey;
    if (!best || !equalBytes(best.prefix, prefix)) throw new WriteConflict();
    base = best;
  };
  const write = (content: Content, sequenceNumber: number, last?: Options): Promise<Uint8Array> =>
    publish(context, { ...options, ...last, survey, key, content, sequenceNumber });

  const highest = survey.highestNumber;
  if (!survey.isOnMostServers(base)) await adopt(await publishAgain(context, reading, options));
  // An absent server may complete the later version, so it must be outranked. Writing the old
  // content under its number first stops its writer, if that is still at work.
  if (highest > base.version.sequenceNumber) await adopt(await write(reading.content, highest));
  await write(content, base.version.sequenceNumber + 1, { isChange, encoding });
}

/** The key lies at the end of an SDMF share, so it moves when another gateway writes. */
export async function signingKeyOf(
  context: Context,
  survey: Survey,
  signal?: AbortSignal,
): Promise<SigningKey> {
  try {
    return await fetchKey(
      context,
      survey,
      (share) => share.signingKey(survey.cap.writeKey!),
      signal,
    );
  } catch (error) {
    throw isKind(error, "unrecoverable") && await survey.isOutdated(signal)
      ? new WriteConflict()
      : error;
  }
}

/** Writes the shares that a version lacks. Resolves to the prefix of what the servers now hold. */
export async function publishAgain(
  context: Context,
  { survey, holding, content, salts }: Copy,
  { avoid, signal }: Options,
): Promise<Uint8Array> {
  const key = await signingKeyOf(context, survey, signal);
  const sequenceNumber = holding.version.sequenceNumber + 1;
  const restore = { holding, salts };
  return await publish(context, { survey, key, content, sequenceNumber, restore, avoid, signal });
}

/**
 * The same from a verify cap and a debt's row. Any key, applied twice, gives the ciphertext back,
 * and the version's own signature still fits it.
 */
export async function publishWithoutKeys(
  context: Context,
  survey: Survey,
  { enablerSeed, keyHash }: DebtRow,
  signal?: AbortSignal,
): Promise<void> {
  const holding = survey.requireBest();
  const standInKey = new Uint8Array(KEY_SIZE) as ReadKey;
  await using cleanup = new AsyncDisposableStack();
  const { content, salts } = await copyVersion(
    context,
    { survey, holding, signal },
    cleanup,
    standInKey,
  );
  const encryptedPrivateKey = await fetchKey(context, survey, (share) => {
    return share.privateKey((bytes) => keyHashOf(bytes) === keyHash ? bytes : undefined);
  }, signal);
  const { publicKey, signature } = holding.shares[0].head!;
  const key = {
    publicKey,
    encryptedPrivateKey,
    enablerSeed: Uint8Array.fromHex(enablerSeed ?? ""),
    sign: () => signature,
  };
  await publish(context, { survey, key, content, restore: { holding, salts, standInKey }, signal });
}

/**
 * Writing from an older version would throw away a newer one that absent servers could complete.
 * A change supposes that they hold only the share numbers that nobody else does, or one crashed write
 * would block the file during any outage. A repair can wait, so it supposes that they hold all.
 */
export function requireNothingNewer(
  context: Context,
  survey: Survey,
  base: Holding,
  purpose: "change" | "repair",
): void {
  if (context.roster.servers.every((server) => survey.answers.has(server))) return;
  const seen = purpose === "repair"
    ? 0
    : new Set(survey.shares.map((share) => share.shareNumber)).size;
  const newer = survey.holdings.find(({ version: { sequenceNumber, shape }, distinct }) =>
    sequenceNumber > base.version.sequenceNumber && distinct + shape.total - seen >= shape.needed
  );
  if (!newer) return;
  const found = `${newer.distinct} of the ${newer.version.shape.needed} shares needed`;
  throw new TahoeError(
    "unrecoverable",
    `a newer version exists, of which only ${found} were found`,
    {
      hint:
        `${context.roster.describe()}; bring the others back, or remove those that are gone for good`,
    },
  );
}
