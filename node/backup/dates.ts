// Snapshots' names, and the dates that choose among them. Times are milliseconds since the epoch.

const DATE =
  /^(\d{4})-(\d\d)(?:-(\d\d)(?:[T_ ](\d\d):(\d\d)(?::(\d\d))?(?:Z|([+-](?:[01]\d|2[0-3])):?([0-5]\d))?)?)?$/;

/** Such as `2026-03-31_18:00:00Z`, as Python Tahoe-LAFS writes it. */
export function snapshotNameAt(time: number): string {
  return new Date(time).toISOString().replace("T", "_").replace(/\.\d+/, "");
}

/** Undefined unless a backup could have written exactly this name. */
export function timeOfSnapshotName(name: string): number | undefined {
  if (!/^\d{4}-\d\d-\d\d_\d\d:\d\d:\d\dZ$/.test(name)) return undefined;
  const time = Date.parse(name.replace("_", "T"));
  return !Number.isNaN(time) && snapshotNameAt(time) === name ? time : undefined;
}

/** The moment just after a month, day, minute or second, which is in UTC unless it has an offset. */
export function endOfDate(text: string): number | undefined {
  const [, year, month, day, hour, minute, second, offsetHours, offsetMinutes] = DATE.exec(text) ??
    [];
  const name = `${year}-${month}-${day ?? "01"}_${hour ?? "00"}:${minute ?? "00"}:${
    second ?? "00"
  }Z`;
  const start = timeOfSnapshotName(name);
  if (start === undefined) return undefined;
  if (!day) return new Date(start).setUTCMonth(Number(month));
  const zone = offsetHours ? `${offsetHours}:${offsetMinutes}` : "Z";
  const length = second ? 1000 : minute ? 60_000 : 86_400_000;
  return Date.parse(name.replace("_", "T").replace("Z", zone)) + length;
}
