const NAMED_ESCAPES: Readonly<Record<string, string>> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

/**
 * Characters that steer a terminal, end a line or reverse the text after them. Other invisible ones,
 * such as the joiners in emoji and in Persian, are part of honest text.
 */
export const STEERING = /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;

/** Text from outside as one line that can neither steer a terminal nor forge a log entry. */
export function printable(text: string): string {
  return text.replace(STEERING, (character) => {
    const code = character.charCodeAt(0).toString(16);
    return NAMED_ESCAPES[character] ??
      (code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, "0")}`);
  });
}
