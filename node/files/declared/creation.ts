// The writes that create a declared directory. Any gateway with the key can go on where another is,
// or where it was cut off, since all of them write the same empty versions.

import { equalBytes, NO_BYTES } from "../../../base/bytes.ts";
import { SALT_SIZE } from "../../../core/mutable/layout.ts";
import { SigningKey } from "../../../core/mutable/signing_key.ts";
import type { Context } from "../context.ts";
import { birthNumberAt, isBirthNumber } from "../mutable/birth.ts";
import { publish } from "../mutable/publish.ts";
import type { Survey } from "../mutable/survey.ts";

/** No share is left with which a creator that lags could start a version of its own. */
export function isCreated({ holdings: [newest], shares }: Survey): boolean {
  return newest?.isRecoverable && isBirthNumber(newest.version.sequenceNumber) &&
    shares.every(({ head, shareNumber }) =>
      shareNumber >= newest.version.shape.total || equalBytes(head!.prefix, newest.prefix)
    );
}

/**
 * Version 1 comes first, because a late copy of it outranks nothing. The birth number can outrank
 * links, so it is only written in place of shares that were seen, which fails once they have changed.
 */
export async function advanceCreation(
  context: Context,
  survey: Survey,
  privateKey: Uint8Array,
): Promise<void> {
  const highest = survey.holdings[0]?.version.sequenceNumber;
  await publish(context, {
    survey,
    key: SigningKey.fromDer(privateKey),
    content: NO_BYTES,
    sequenceNumber: highest === 1 ? birthNumberAt(context.clock.now()) : highest ?? 1,
    // It encrypts nothing.
    salt: new Uint8Array(SALT_SIZE),
    isNew: true,
    isChange: true,
  });
}
