import { compileNode } from "../../config/compile.ts";
import { formatDiagnostic } from "../../config/diagnostic.ts";
import { utf8 } from "../../base/bytes.ts";

export const SWISSNUM = "sssssssswwwwwwwwiiiiiiiinnnnnnnn";
export const FURL = `pb://${"t".repeat(32)}@tcp:s1.example:8098/${SWISSNUM}`;
export const NURL = `pb://${"K0".repeat(21)}A@s1.example:8098/${SWISSNUM}#v=1`;

export const GATEWAY = "[storage]\nenabled = false\n";
export const SERVER = "[node]\ntub.port = tcp:8098\ntub.location = tcp:s1.example:8098\n";

/** Compiles a node in /n. A string alone is its tahoe.cfg. */
export function compile(given: string | Record<string, string | Uint8Array>) {
  const contents = typeof given === "string"
    ? { "tahoe.cfg": given }
    : { "tahoe.cfg": GATEWAY, ...given };
  const files = new Map(
    Object.entries(contents).map(([name, text]) => [
      name,
      typeof text === "string" ? utf8(text) : text,
    ]),
  );
  const compiled = compileNode({ directory: "/n", names: [...files.keys()], files });
  return { ...compiled, said: compiled.diagnostics.map(formatDiagnostic).join("\n") };
}
