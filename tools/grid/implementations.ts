import { join } from "node:path";
import { freshExecutable } from "../build/executable.ts";
import { ROOT } from "../checkout.ts";
import { peerProgram } from "./peer.ts";
import type { Argv } from "./process.ts";

/** An absolute path names another build of ours, such as an earlier release. */
export type Implementation = "ours" | "python" | `/${string}`;

const FROM_SOURCE = [Deno.execPath(), "run", "-A", "--quiet", join(ROOT, "cli/main.ts")];

/** How to run an implementation's `tahoe`. With TAHOE_FROM_SOURCE=1, ours needs no build. */
export async function tahoeOf(implementation: Implementation): Promise<Argv> {
  if (implementation === "python") return [await peerProgram("tahoe")];
  if (implementation !== "ours") return [implementation];
  return Deno.env.get("TAHOE_FROM_SOURCE") ? FROM_SOURCE : [await freshExecutable()];
}
