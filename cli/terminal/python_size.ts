/** A size as Python Tahoe-LAFS prints it, such as `1.50 MB`, for output that scripts read. */
export function pythonSize(bytes: number, base: 1000 | 1024 = 1000): string {
  if (bytes < 1024) return `${bytes} B`;
  let power = 1;
  while (power < 6 && bytes >= base ** (power + 1)) power++;
  const unit = `${"kMGTPE"[power - 1]}${base === 1024 ? "iB" : "B"}`;
  return `${twoDecimals(bytes / base ** power)} ${unit}`;
}

/** An exact tie goes to the even digit, as in Python. `toFixed` would round 1.125 and 1.625 up. */
function twoDecimals(value: number): string {
  return (value % 0.5 === 0.125 ? value - 0.001 : value).toFixed(2);
}
