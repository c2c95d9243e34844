// The sequence numbers of a directory that is created from a key which existed before it.
//
// Such a directory can be created twice, if all of the first is out of sight. So its versions are
// counted from a number that falls with time: the earlier one outranks the later, whose shares then
// can neither hide nor replace it.

/** How many changes a directory can have before it outranks one that was made a second earlier. */
const NUMBERS_PER_SECOND = 2 ** 20;
/** In 2106. It keeps every number a safe integer. */
const LAST_SECOND = 2 ** 32;
/** Far above what any file that counts from 1 can reach. */
const LEAST_BIRTH_NUMBER = 2 ** 32;

export function birthNumberAt(milliseconds: number): number {
  const secondsLeft = LAST_SECOND - Math.floor(milliseconds / 1000);
  return Math.max(secondsLeft * NUMBERS_PER_SECOND, LEAST_BIRTH_NUMBER);
}

export function isBirthNumber(sequenceNumber: number): boolean {
  return sequenceNumber >= LEAST_BIRTH_NUMBER && sequenceNumber % NUMBERS_PER_SECOND === 0;
}

/** Whether `higher` is too far above `lower` to be a later version of the same directory. */
export function isOfEarlierBirth(higher: number, lower: number): boolean {
  return lower >= LEAST_BIRTH_NUMBER && higher - lower >= NUMBERS_PER_SECOND / 2;
}
