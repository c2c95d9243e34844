/** A generator that hands on what lies below it, in place of delegating to it. */
export type Descent<Item> = AsyncGenerator<Item | { readonly below: Descent<Item> }>;

/** With `yield*`, a thousand levels would overflow the stack. */
export async function* depthFirst<Item extends object>(top: Descent<Item>): AsyncGenerator<Item> {
  for (const stack = [top]; stack.length > 0;) {
    const { done, value } = await stack.at(-1)!.next();
    if (done) stack.pop();
    else if ("below" in value) stack.push(value.below);
    else yield value;
  }
}
