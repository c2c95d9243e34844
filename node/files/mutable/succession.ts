// Writes a version that is derived from an earlier one, without hiding an acknowledged write.
//
// Readers take the highest sequence number that they can recover, even that of a write that failed.
// So a version may only outrank what it descends from: it takes the number after its base, and its
// base is first on most servers, where no acknowledged rival of the same number can be as well.

import { equalBytes } from "../../../core/bytes.ts";
import { isKind, TahoeError } from "../../../core/errors.ts";
import type { SigningKey } from "../../../core/mutable/signing_key.ts";
import type { Context } from "../context.ts";
import { type Publication, publish, WriteConflict } from "./publish.ts";
import { fetchSigningKey, type Reading } from "./retrieve.ts";
import { type Holding, Survey } from "./survey.ts";

type Options = Pick<Publication, "avoid" | "signal">;

export async function publishSuccessor(
  context: Context,
  reading: Reading,
  content: Uint8Array,
  options: Options,
): Promise<void> {
  let { survey, holding: base } = reading;
  const key = await signingKeyOf(context, survey, options.signal);
  const adopt = async (prefix: Uint8Array): Promise<void> => {
    survey = await Survey.take(context, survey.cap, "write", options.signal);
    const { best } = survey;
    if (!best || !equalBytes(best.prefix, prefix)) throw new WriteConflict();
    base = best;
  };
  const write = (content: Uint8Array, sequenceNumber: number): Promise<Uint8Array> =>
    publish(context, { ...options, survey, key, content, sequenceNumber });

  const highest = survey.holdings[0].version.sequenceNumber;
  if (!survey.isOnMostServers(base)) await adopt(await publishAgain(context, reading, options));
  // An absent server may complete the later version, so it must be outranked. Writing the old
  // content under its number first stops its writer, if that is still at work.
  if (highest > base.version.sequenceNumber) await adopt(await write(reading.content, highest));
  await write(content, base.version.sequenceNumber + 1);
}

/** The key lies at the end of an SDMF share, so it moves when another gateway writes. */
export async function signingKeyOf(
  context: Context,
  survey: Survey,
  signal?: AbortSignal,
): Promise<SigningKey> {
  try {
    return await fetchSigningKey(context, survey, signal);
  } catch (error) {
    throw isKind(error, "unrecoverable") && await survey.isOutdated(signal)
      ? new WriteConflict()
      : error;
  }
}

/** Writes the shares that a version lacks. Resolves to the prefix of what the servers now hold. */
export async function publishAgain(
  context: Context,
  { survey, holding, content, salts }: Reading,
  options: Options,
): Promise<Uint8Array> {
  const key = await signingKeyOf(context, survey, options.signal);
  const sequenceNumber = holding.version.sequenceNumber + 1;
  const restore = { holding, salts };
  return await publish(context, { ...options, survey, key, content, sequenceNumber, restore });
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
