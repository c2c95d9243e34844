// YAML's aliases, limited by how much they stand for. The library's own limit counts their uses,
// which refuses a large honest file, and it searches the whole document for each one.

import { type Alias, type Document, isAlias, isCollection, isNode, isPair, isScalar } from "yaml";
import type { Scalar, YAMLMap, YAMLSeq } from "yaml";

/** Room for ten thousand nodes that each take a block of a hundred keys. */
export const MAX_ALIASED_VALUES = 2_000_000;
/** A few uses of one long text could otherwise stand for gigabytes. */
export const MAX_ALIASED_TEXT = 64 * 1024 * 1024;

type Anchored = Scalar | YAMLMap | YAMLSeq;

interface Size {
  values: number;
  text: number;
}

export class AliasError extends Error {
  constructor(readonly alias: Alias, message: string, readonly help: string) {
    super(message);
  }
}

/** Binds each alias to its anchor, in one pass. Call it before the document's `toJS`. */
export function bindAliases(document: Document): void {
  /** One has no size until its end has been reached. */
  const anchors = new Map<string, { node: Anchored; size?: Size }>();
  const aliased: Size = { values: 0, text: 0 };
  measure(document.contents);

  /** With its aliases written out. */
  function measure(node: unknown): Size {
    if (isPair(node)) {
      return add(add({ values: 0, text: 0 }, measure(node.key)), measure(node.value));
    }
    if (!isNode(node)) return { values: 0, text: 0 };
    if (isAlias(node)) return bind(node);
    const anchor: { node: Anchored; size?: Size } = { node };
    if (node.anchor) anchors.set(node.anchor, anchor);
    const size = { values: 1, text: isScalar(node) ? node.source?.length ?? 0 : 0 };
    if (isCollection(node)) { for (const item of node.items) add(size, measure(item)); }
    return anchor.size = size;
  }

  function bind(alias: Alias): Size {
    const { node, size } = anchors.get(alias.source) ?? {};
    if (!node) {
      const help = "set the anchor, &NAME, above its first use; quote text that starts with *";
      throw new AliasError(alias, "this alias has no anchor before it", help);
    }
    if (!size) {
      throw new AliasError(alias, "this alias is inside its own anchor", "it would never end");
    }
    add(aliased, size);
    if (aliased.values > MAX_ALIASED_VALUES || aliased.text > MAX_ALIASED_TEXT) {
      const limit = aliased.values > MAX_ALIASED_VALUES
        ? `${MAX_ALIASED_VALUES.toLocaleString("en")} values`
        : `${MAX_ALIASED_TEXT >> 20} MiB of text`;
      const help = "an anchor that holds aliases multiplies them; repeat less";
      throw new AliasError(alias, `the aliases up to here stand for over ${limit}`, help);
    }
    alias.resolve = () => node;
    alias.toJSON = (key, context) => node.toJSON(key, context);
    return size;
  }
}

function add(sum: Size, { values, text }: Size): Size {
  sum.values += values;
  sum.text += text;
  return sum;
}
