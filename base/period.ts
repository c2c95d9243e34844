/** A length of time on the calendar. */
export interface Period {
  readonly years: number;
  readonly months: number;
  readonly days: number;
  readonly hours: number;
}

/** Such as `30d` or `1y6m`: years, months, weeks, days and hours, in that order. */
export function parsePeriod(text: string): Period | undefined {
  const found = /^(?:(\d{1,4})y)?(?:(\d{1,5})m)?(?:(\d{1,5})w)?(?:(\d{1,6})d)?(?:(\d{1,7})h)?$/
    .exec(text);
  if (!found || text === "") return undefined;
  const [years, months, weeks, days, hours] = found.slice(1).map((part) => Number(part ?? 0));
  return { years, months, days: 7 * weeks + days, hours };
}
