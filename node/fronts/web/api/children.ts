// The JSON that gives a directory its children: {NAME: [TYPE, {rw_uri, ro_uri, metadata}]}.

import { strictTextOf } from "../../../../base/bytes.ts";
import { isRecord, parseExactJson } from "../../../../core/directory/metadata.ts";
import { targetOf } from "../../../../core/directory/target.ts";
import { TahoeError } from "../../../../base/errors.ts";
import type { LinkToSet } from "../../../tree/grid_tree.ts";
import { wholeOf } from "../http/body.ts";
import type { Body } from "../http/form.ts";
import { MAX_JSON_NESTING, MAX_JSON_VALUES, MAX_TEXT_BODY_SIZE } from "../http/limits.ts";

export type Children = [name: string, LinkToSet][];

export async function childrenIn(body: Body, mustBeImmutable = false): Promise<Children> {
  const bytes = await wholeOf(body, "the JSON of children", MAX_TEXT_BODY_SIZE);
  return parseChildren(strictTextOf(bytes, "the JSON of children"), mustBeImmutable);
}

export function parseChildren(text: string, mustBeImmutable = false): Children {
  checkShape(text);
  const children = text === "" ? {} : parseExactJson(text);
  if (!isRecord(children)) throw new TahoeError("malformed", "the children are not a JSON object");
  return Object.entries(children).map(([name, child]) => {
    try {
      return [name, linkOf(child, mustBeImmutable)];
    } catch (cause) {
      if (!(cause instanceof TahoeError)) throw cause;
      const message = `${cause.message} (the child named ${JSON.stringify(name)})`;
      throw new TahoeError(cause.kind, message, { hint: cause.hint, cause });
    }
  });
}

/** Before parsing, which would build whatever the text describes. */
function checkShape(text: string): void {
  let [depth, values, isQuoted] = [0, 0, false];
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') isQuoted = !isQuoted;
    else if (isQuoted) at += character === "\\" ? 1 : 0;
    else if (character === "]" || character === "}") depth--;
    else if (character === "[" || character === "{" || character === ",") {
      if (character !== "," && ++depth > MAX_JSON_NESTING) {
        throw new TahoeError("too-large", `the JSON is nested more than ${MAX_JSON_NESTING} deep`);
      }
      if (++values > MAX_JSON_VALUES) {
        throw new TahoeError("too-large", `the JSON has more than ${MAX_JSON_VALUES} values`);
      }
    }
  }
}

function linkOf(child: unknown, mustBeImmutable: boolean): LinkToSet {
  const properties: unknown = Array.isArray(child) && child.length === 2 && child[1];
  if (!isRecord(properties)) throw malformed("a child must be [type, properties]");
  const [writeCap, readCap] = [properties.rw_uri, properties.ro_uri].map((cap) => {
    if (typeof cap === "string" || cap === undefined || cap === null) return cap ?? undefined;
    throw malformed("rw_uri and ro_uri must be strings");
  });
  const metadata = properties.metadata ?? undefined;
  if (metadata !== undefined && !isRecord(metadata)) throw malformed("metadata must be an object");
  return { target: targetOf({ writeCap, readCap }, mustBeImmutable), metadata };
}

function malformed(message: string): TahoeError {
  return new TahoeError("malformed", message);
}
