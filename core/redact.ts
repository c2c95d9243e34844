/** The last guard before text is logged or shown: masks any cap, swissnum or private key in it. */
export function redact(text: string): string {
  return text
    .replace(/(URI(?::|%3A)[A-Z0-9-]+(?:-Verifier)?(?::|%3A))(?:[a-z0-9:]|%3A)+/gi, "$1***")
    .replace(/(pb(?:\+\w+)?:\/\/[^\s/]*\/)[\w.~-]+/g, "$1***")
    .replace(/(priv-v0-)[a-z2-7]+/g, "$1***");
}
