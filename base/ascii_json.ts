/**
 * The same JSON in ASCII, as Python writes it. Its command line reads nothing else in some places,
 * and such text cannot steer a terminal.
 */
export function asciiJson(json: string): string {
  return json.replace(
    /[^\t\n\r -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
