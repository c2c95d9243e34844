/** Keeps the first and the latest items, and counts those between that it let go. */
export class BoundedList<Item> {
  readonly #half: number;
  readonly #items: Item[] = [];
  #omitted = 0;

  constructor(limit: number) {
    this.#half = Math.ceil(limit / 2);
  }

  get items(): readonly Item[] {
    return this.#items;
  }

  get omitted(): number {
    return this.#omitted;
  }

  /** The items on either side of those let go, if any were. */
  get gap(): readonly [Item, Item] | undefined {
    return this.#omitted > 0 ? [this.#items[this.#half - 1], this.#items[this.#half]] : undefined;
  }

  add(item: Item): Item {
    if (this.#items.length === 2 * this.#half) {
      this.#items.splice(this.#half, 1);
      this.#omitted++;
    }
    this.#items.push(item);
    return item;
  }
}
