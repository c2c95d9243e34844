// A plan in words.

import type { Difference } from "./meaning.ts";
import type { FileChange, Plan } from "./plan.ts";

const AUTHORS = {
  apply: "",
  hand: " (edited by hand; apply keeps a copy)",
  both: " (aliases added by hand stay; apply keeps a copy)",
  unknown: " (not written by apply, which keeps a copy)",
};

export function describePlan({ changes, notes, warnings }: Plan): string[] {
  return [
    ...changes.flatMap(describeChange),
    ...notes.map((note) => `note: ${note}`),
    ...warnings.map((warning) => `warning: ${warning}`),
  ];
}

function describeChange({ name, action, differences, writtenBy }: FileChange): string[] {
  return [
    `${action} ${name}${writtenBy ? AUTHORS[writtenBy] : ""}`,
    ...differences.map((difference) => `  ${describeDifference(difference)}`),
  ];
}

function describeDifference({ subject, before, after, isOtherDirectory }: Difference): string {
  if (before === undefined) return `+ ${subject}: ${after}`;
  if (after === undefined) return `- ${subject}: ${before}`;
  if (isOtherDirectory) {
    return `~ ${subject}: another directory (${
      before === after ? after : `${before} -> ${after}`
    })`;
  }
  if (before === after) return `~ ${subject}: ${after}, with other keys or secrets`;
  return `~ ${subject}: ${before} -> ${after}`;
}
