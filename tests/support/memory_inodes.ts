// Files and directories that know which of their changes have not been synced.

/** Of `count` unsynced changes to one sector, size or name, how many reached the device. */
export type Luck = (count: number) => number;

const SECTOR_SIZE = 512;

function resized(bytes: Uint8Array, size: number): Uint8Array {
  const copy = new Uint8Array(size);
  copy.set(bytes.subarray(0, size));
  return copy;
}

export class MemoryFile {
  /** The synced content, then the content after each change. None is ever altered. */
  #versions: Uint8Array[];

  constructor(versions: Uint8Array[] = [new Uint8Array(0)]) {
    this.#versions = versions;
  }

  get content(): Uint8Array {
    return this.#versions.at(-1)!;
  }

  write(position: number, bytes: Uint8Array): void {
    const next = resized(this.content, Math.max(this.content.length, position + bytes.length));
    next.set(bytes, position);
    this.#versions.push(next);
  }

  resize(size: number): void {
    this.#versions.push(resized(this.content, size));
  }

  sync(): void {
    this.#versions = [this.content];
  }

  /** With `luck`, the size and every sector each go back to some time since the last sync. */
  copy(luck?: Luck): MemoryFile {
    if (!luck || this.#versions.length === 1) return new MemoryFile([...this.#versions]);
    const pick = () => this.#versions[luck(this.#versions.length - 1)];
    const bytes = new Uint8Array(pick().length);
    for (let at = 0; at < bytes.length; at += SECTOR_SIZE) {
      bytes.set(pick().subarray(at, Math.min(at + SECTOR_SIZE, bytes.length)), at);
    }
    return new MemoryFile([bytes]);
  }
}

export type Inode = MemoryFile | MemoryDirectory;

export class MemoryDirectory {
  /** For each name, what it meant at the last sync and after each change. */
  readonly #histories = new Map<string, (Inode | undefined)[]>();

  get(name: string): Inode | undefined {
    return this.#histories.get(name)?.at(-1);
  }

  names(): string[] {
    return [...this.#histories.keys()].filter((name) => this.get(name));
  }

  set(name: string, inode: Inode | undefined): void {
    this.#histories.set(name, [...this.#histories.get(name) ?? [undefined], inode]);
  }

  sync(): void {
    for (const name of this.#histories.keys()) {
      if (this.get(name)) this.#histories.set(name, [this.get(name)]);
      else this.#histories.delete(name);
    }
  }

  syncAll(): void {
    this.sync();
    for (const inode of this.names().map((name) => this.get(name)!)) {
      if (inode instanceof MemoryFile) inode.sync();
      else inode.syncAll();
    }
  }

  /** With `luck`, every name goes back to some time since the last sync. */
  copy(luck?: Luck, copies = new Map<Inode, Inode>()): MemoryDirectory {
    const copyOf = (inode?: Inode) => {
      if (inode && !copies.has(inode)) copies.set(inode, inode.copy(luck, copies));
      return inode && copies.get(inode);
    };
    const directory = new MemoryDirectory();
    for (const [name, history] of this.#histories) {
      const kept = luck ? [history[luck(history.length - 1)]] : history;
      directory.#histories.set(name, kept.map(copyOf));
    }
    return directory;
  }
}
