// What the grid shows of a declared directory, and whether enough of it has answered to show all.

import type { DeclaredDirectory } from "../../../config/node_config.ts";
import type { Server } from "../../grid/server.ts";
import type { Context } from "../context.ts";
import { isBirthNumber } from "../mutable/birth.ts";
import { Survey } from "../mutable/survey.ts";
import { findMark } from "./mark.ts";

export interface Sighting {
  readonly survey: Survey;
  /** There is a mark, or a share other than those which creating the directory writes. */
  readonly hasExisted: boolean;
  /** The names of the servers that may hold a share or a mark, and have not said. */
  readonly unheard: readonly string[];
}

export async function lookFor(context: Context, directory: DeclaredDirectory): Promise<Sighting> {
  const survey = await Survey.take(context, directory.cap, "check");
  const marks = await findMark(context, directory.cap);
  const isUsed = survey.shares.some(({ head }) => {
    if (!head) return true;
    const { sequenceNumber, shape } = head.version;
    return shape.size > 0 || (sequenceNumber !== 1 && !isBirthNumber(sequenceNumber));
  });
  const heard = [...survey.answers.keys()].filter((server) => marks.has(server));
  return {
    survey,
    hasExisted: isUsed || [...marks.values()].includes(true),
    unheard: unheardOf(context, directory, heard),
  };
}

/** The names of the servers that the gateway knows or the grid file gives, other than `heard`. */
export function unheardOf(
  { roster }: Context,
  directory: DeclaredDirectory,
  heard: readonly Server[],
): string[] {
  const known = roster.servers.map(({ id, name }) => [id, name] as const);
  const names = new Map([...known, ...directory.servers ?? []]);
  for (const { id } of heard) names.delete(id);
  return [...names.values()];
}
