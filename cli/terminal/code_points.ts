// Python measures and orders text by code point, where JavaScript goes by UTF-16 unit.

export function widthOf(text: string): number {
  return [...text].length;
}

export function padded(text: string, width: number, side: "left" | "right"): string {
  const padding = " ".repeat(Math.max(0, width - widthOf(text)));
  return side === "left" ? padding + text : text + padding;
}

export function byCodePoint(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}
