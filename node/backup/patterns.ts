// Shell patterns: for a name with the meaning of Python's fnmatch, and for a path with `**` besides.

/** Takes one character of a name, or one name of a path. */
type Token = "*" | ((item: string) => boolean);

/** A name matches as it is spelled, or when both it and the pattern are in NFC. */
export function nameMatcher(patterns: readonly string[]): (name: string) => boolean {
  const spellings = (text: string): string[] => [...new Set([text, text.normalize("NFC")])];
  const compiled = patterns.flatMap(spellings).map(parse);
  if (compiled.length === 0) return () => false;
  return (name) =>
    spellings(name).map((text) => [...text])
      .some((characters) => compiled.some((tokens) => matches(tokens, characters)));
}

/** A `path` is the names from the top of a tree. */
export interface PathMatcher {
  matches(path: readonly string[], isDirectory: boolean): boolean;
  /** Whether anything below this directory can match. */
  mayMatchBelow(path: readonly string[]): boolean;
}

/**
 * Each pattern starts at the top, with or without `/` or `./`. The name `**` stands for any number of
 * names, and a final `/` asks for a directory.
 */
export function pathMatcher(patterns: readonly string[]): PathMatcher {
  const compiled = patterns.map((pattern) => ({
    needsDirectory: pattern.endsWith("/"),
    tokens: pattern.split("/").filter((part) => part !== "" && part !== ".")
      .map((part): Token => part === "**" ? "*" : nameMatcher([part])),
  }));
  return {
    matches: (path, isDirectory) =>
      compiled.some(({ needsDirectory, tokens }) =>
        (isDirectory || !needsDirectory) && matches(tokens, path)
      ),
    mayMatchBelow: (path) =>
      compiled.some(({ tokens }) => {
        for (const [at, token] of tokens.entries()) {
          if (token === "*" || at === path.length) return true;
          if (!token(path[at])) break;
        }
        return false;
      }),
  };
}

function parse(pattern: string): Token[] {
  return [...pattern.matchAll(/\[(!|(?!!))(.[^\]]*)\]|./gsu)].map(([text, negated, set]): Token => {
    if (text === "*") return "*";
    if (text === "?") return () => true;
    if (set === undefined) return (character) => character === text;
    const ranges = [...set.matchAll(/(.)(?:-(.))?/gsu)]
      .map(([, low, high = low]) => [low.codePointAt(0)!, high.codePointAt(0)!]);
    return (character) => {
      const code = character.codePointAt(0)!;
      return ranges.some(([low, high]) => low <= code && code <= high) !== (negated === "!");
    };
  });
}

/** Only the latest star is ever tried again, so no pattern takes exponential time. */
function matches(tokens: readonly Token[], name: readonly string[]): boolean {
  let [next, afterStar, starEnd] = [0, -1, 0];
  for (let at = 0; at < name.length;) {
    const token = tokens[next++];
    if (token === "*") [afterStar, starEnd] = [next, at];
    else if (token?.(name[at])) at++;
    else if (afterStar < 0) return false;
    else [next, at] = [afterStar, ++starEnd];
  }
  return tokens.slice(next).every((token) => token === "*");
}
