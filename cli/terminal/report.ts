import { isDiskFull, messageOf, systemCodeOf, TahoeError } from "../../base/errors.ts";
import { redact } from "../../core/redact.ts";

/** Puts a failure into words on stderr, and gives its usual exit code. */
export function report(error: unknown): number {
  // The reader has gone, as with `tahoe get | head`. The shell's code for SIGPIPE says so quietly.
  if (systemCodeOf(error) === "EPIPE") return 141;
  if (error instanceof TahoeError) {
    console.error(redact(`tahoe: ${error.message}`));
    if (error.hint) console.error(redact(`hint: ${error.hint}`));
  } else if (isDiskFull(error)) {
    console.error("tahoe: the disk is full");
  } else if (error instanceof Deno.errors.InvalidData) {
    // The runtime's refusal of a working directory or a variable that is not UTF-8.
    console.error(redact(`tahoe: ${error.message}`));
  } else if (systemCodeOf(error)) {
    console.error(redact(`tahoe: ${(error as Error).message}`));
  } else {
    console.error(redact(`tahoe: internal error; please report it\n${stackOf(error)}`));
  }
  return 1;
}

export function stackOf(error: unknown): string {
  return error instanceof Error && error.stack ? error.stack : messageOf(error);
}
