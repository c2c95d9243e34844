import { toBase32 } from "../../core/base32.ts";
import type { Log } from "../../base/log.ts";
import type { FinishListener } from "./history.ts";

/** A failure is a warning. A busy gateway has too many of the rest for any level but debug. */
export function transferLogger(log: Log): FinishListener {
  return ({ kind, storageIndex, status, duration = 0, error }, number) => {
    const name = `${kind} ${number}${storageIndex ? ` of ${toBase32(storageIndex)}` : ""}`;
    const line = `${name} ${status.toLowerCase()} after ${Math.round(duration)} ms`;
    if (status === "Failed") log("warning", `${line}: ${error}`);
    else log("debug", line);
  };
}
