// What users do, and what they may hold the grid to afterwards.

import assert from "node:assert/strict";
import { concat, equalBytes, utf8 } from "../../base/bytes.ts";
import { toBase32 } from "../../core/base32.ts";
import { formatCap, parseCap } from "../../core/caps.ts";
import { createDirectory, readDirectory } from "../../node/files/directory/directory.ts";
import { uploadImmutable } from "../../node/files/immutable/upload.ts";
import { createMutable, replaceMutable, updateMutable } from "../../node/files/mutable/file.ts";
import { openFile } from "../../node/files/read.ts";
import { drain } from "../../node/upkeep/drain.ts";
import { checkAndRepair } from "../../node/upkeep/repair.ts";
import { at, treeOf } from "../support/tree.ts";
import { rsaKey, type World } from "./world.ts";

const NO_PROOFS = { has: () => false, add() {}, forget() {} };

export class Workload {
  /** The immutable files whose caps were handed out. */
  readonly files = [];
  readonly directories = [];
  mutable;
  /** Every write of the mutable file, with when it began and was acknowledged. */
  readonly #versions = [];
  /**
   * A link is in one of its `places`, unless `mayBeGone`, and in none of those it has `left`. All
   * that has held `since` then. A place is `DIRECTORY_NUMBER/NAME`.
   */
  readonly #links = [];
  readonly #names = new Set(["mutable", "sub"]);
  readonly #crossed = [];
  readonly #mustBeFound = [];

  constructor(readonly world: World) {}

  get caps() {
    return [
      this.mutable,
      ...this.directories,
      ...this.#crossed,
      ...this.files.map(({ cap }) => cap),
    ];
  }

  async begin(gateway): Promise<void> {
    const { world } = this;
    const format = world.pick(["SDMF", "MDMF"]);
    // Of a file with two MDMF segments, an update writes only a part.
    const content = world.bytes(format === "MDMF" && world.chance(0.3) ? 131_200 : 4000);
    this.mutable = await createMutable(gateway, content, { format, privateKey: rsaKey(0) });
    this.#versions.push({ contents: [content], began: 0, acknowledged: world.monotonic() });
    const sub = await createDirectory(gateway, [], { format, privateKey: rsaKey(2) });
    const links = [["mutable", { target: this.mutable }], ["sub", { target: sub }]];
    const root = await createDirectory(gateway, links, { format, privateKey: rsaKey(1) });
    this.directories.push(root, sub);
  }

  async put(gateway, size = this.#fileSize(gateway.client)): Promise<void> {
    const content = this.world.bytes(size);
    const cap = await uploadImmutable(gateway, [content]);
    if (gateway.host.isCutOff) return;
    this.files.push({ cap, content });
    await this.link(gateway, cap);
  }

  async get(gateway, file = this.world.pick(this.files), isWhole = this.world.chance(0.5)) {
    if (!file) return await this.put(gateway);
    const offset = isWhole ? 0 : this.world.below(file.content.length);
    const span = { offset, size: file.content.length - offset };
    let position = offset;
    // Checked as it comes: what was released before a failure must be right too.
    for await (const chunk of (await openFile(gateway, file.cap)).read(span)) {
      assert(
        equalBytes(chunk, file.content.subarray(position, position += chunk.length)),
        "a wrong byte was returned",
      );
    }
    assert.equal(position, file.content.length);
  }

  async replace(gateway): Promise<void> {
    const { world } = this;
    // The largest have three MDMF segments.
    const content = world.bytes(8 + world.below(world.chance(0.03) ? 300_000 : 6000));
    await this.#write(gateway, [content], () => replaceMutable(gateway, this.mutable, content));
  }

  /** It may be laid over any content that no write had replaced for good when it began. */
  async update(gateway): Promise<void> {
    const { world } = this;
    const [began, contents] = [world.monotonic(), []];
    const lengths = this.#versions.filter((version) => !this.#isReplaced(version, began))
      .flatMap((version) => version.contents.map(({ length }) => length));
    const length = Math.min(...lengths);
    const offset = world.pick([length, world.below(length), Math.max(0, length - 200)]);
    const data = world.bytes(8 + world.below(world.chance(0.05) ? 140_000 : 500));
    const predict = ({ shape: { size } }) => {
      const bases = this.#versions.filter((version) => !this.#isReplaced(version, began))
        .flatMap((version) => version.contents === contents ? [] : version.contents);
      for (const old of bases.filter(({ length }) => length === size)) {
        contents.push(concat([old.subarray(0, offset), data, old.subarray(offset + data.length)]));
      }
    };
    await this.#write(gateway, contents, () => {
      return updateMutable(gateway, this.mutable, offset, data, undefined, predict);
    }).catch((error) => {
      const isShorter = this.#versions.some((one) =>
        one.contents.some(({ length }) => length < offset)
      );
      if (error.kind !== "usage" || !isShorter) throw error;
    });
  }

  async read(gateway): Promise<void> {
    const began = this.world.monotonic();
    const { size, read } = await openFile(gateway, this.mutable);
    const content = concat(await Array.fromAsync(read({ offset: 0, size })));
    const version = this.#versions.findLast(({ contents }) =>
      contents.some((one) => equalBytes(one, content))
    );
    assert(version, "a wrong byte was returned");
    if (gateway.host.isCutOff) return;
    assert(
      !this.#isReplaced(version, began),
      "an old version was returned after a newer one had been acknowledged",
    );
  }

  async link(gateway, target = this.mutable): Promise<void> {
    const place = this.#newPlace();
    const link = { places: [place], left: [], mayBeGone: true, since: Infinity };
    this.#links.push(link);
    await treeOf(gateway).link(this.#locationOf(place), { target });
    this.#settle(gateway, link, { mayBeGone: false });
  }

  async unlink(gateway): Promise<void> {
    const link = this.#claim();
    if (!link) return await this.link(gateway);
    link.mayBeGone = true;
    await treeOf(gateway).remove(this.#locationOf(link.places[0]));
    this.#settle(gateway, link, { places: [], left: [...link.left, ...link.places] });
  }

  async move(gateway): Promise<void> {
    const link = this.#claim();
    if (!link) return await this.link(gateway);
    const [from, to] = link.places = [link.places[0], this.#newPlace()];
    try {
      await treeOf(gateway).move(this.#locationOf(from), this.#locationOf(to));
      this.#settle(gateway, link, { places: [to], left: [...link.left, from] });
    } finally {
      // However it ended, the link is in one of the two.
      link.since = this.world.monotonic();
    }
  }

  /** Two directories go into each other at once. Both must stay within reach. */
  async cross(gateway): Promise<void> {
    if (this.#names.has("a")) return await this.swap(gateway);
    this.#names.add("a").add("b");
    const [tree, [root]] = [treeOf(gateway), this.directories];
    const a = await createDirectory(gateway, [], { format: "SDMF", privateKey: rsaKey(3) });
    const b = await createDirectory(gateway, [], { format: "MDMF", privateKey: rsaKey(4) });
    await tree.linkAll(at(root), [["a", { target: a }], ["b", { target: b }]]);
    if (gateway.host.isCutOff) return;
    this.#crossed.push(a, b);
    this.#mustBeFound.push(a, b);
    // By its bare cap, nothing says where a destination lies.
    const into = (name, cap) => this.world.pick([at(cap, "in"), at(root, name, "in")]);
    await this.#atOnce(
      () => tree.move(at(root, "a"), into("b", b)),
      () => tree.move(at(root, "b"), into("a", a)),
    );
  }

  /** Two directories link one file, and each link is moved onto the other. One must stay. */
  async swap(gateway): Promise<void> {
    const name = this.#newPlace().slice(2);
    const [tree, target] = [treeOf(gateway), parseCap(`URI:LIT:${toBase32(utf8(name))}`)];
    const [one, other] = this.directories.map((directory) => at(directory, name));
    for (const place of [one, other]) await tree.link(place, { target });
    if (gateway.host.isCutOff) return;
    this.#mustBeFound.push(target);
    await this.#atOnce(() => tree.move(one, other), () => tree.move(other, one));
  }

  async findCrossed(gateway): Promise<void> {
    const found = new Set();
    for await (const { entry, error } of treeOf(gateway).walk(at(this.directories[0]))) {
      if (error) throw error;
      found.add(entry.writeCap ?? entry.readCap);
    }
    assert(
      this.#mustBeFound.every((cap) => found.has(formatCap(cap))),
      "two moves crossed, and what they moved is gone",
    );
  }

  async list(gateway): Promise<void> {
    const began = this.world.monotonic();
    const found = new Set();
    for (const [number, directory] of this.directories.entries()) {
      for (const [name] of await readDirectory(gateway, directory)) {
        assert(this.#names.has(name), "a wrong byte was returned");
        found.add(`${number}/${name}`);
      }
    }
    if (gateway.host.isCutOff) return;
    for (const { places, left, mayBeGone } of this.#links.filter(({ since }) => since < began)) {
      const isThere = mayBeGone || places.some((place) => found.has(place));
      assert(isThere, `${places.join(" or ")} was acknowledged and is gone`);
      const back = left.find((place) => found.has(place));
      assert(!back, `${back} was removed and is back`);
    }
  }

  async repair(gateway): Promise<void> {
    const options = { verify: this.world.chance(0.5), addLease: true };
    await checkAndRepair(gateway, this.world.pick(this.caps), options);
  }

  /** Resolves to whether the server can be switched off. */
  async drain(gateway, server = this.world.pick(gateway.roster.servers)): Promise<boolean> {
    if (!server) return false;
    const roots = this.caps.map((cap, i) => ({ name: `root${i}`, cap }));
    const options = { tree: treeOf(gateway), server, roots, proofs: NO_PROOFS };
    const events = await Array.fromAsync(drain(gateway, options));
    for (const { path, reason } of events) if (reason) this.world.note(`${path}: ${reason}`);
    return events.at(-1).canSwitchOff;
  }

  /** `contents` is what the file may hold because of it. */
  async #write(gateway, contents, write): Promise<void> {
    const { world } = this;
    const version = {
      contents,
      by: gateway.host.name,
      began: world.monotonic(),
      acknowledged: Infinity,
    };
    this.#versions.push(version);
    await write().finally(() => version.ended = world.monotonic());
    // A gateway that has died tells nobody.
    if (!gateway.host.isCutOff) version.acknowledged = world.monotonic();
  }

  /** A write that failed may take effect later, unless the same gateway has written since. */
  #isReplaced(version, time: number): boolean {
    const follows = (other) =>
      other.began > version.acknowledged ||
      (other.by === version.by && other.began > version.ended);
    return this.#versions.some((other) => follows(other) && other.acknowledged < time);
  }

  /** Either may be refused for what the other has done, but not both. */
  async #atOnce(first, second): Promise<void> {
    const delay = this.world.pick([0, this.world.below(100)]);
    const results = await Promise.allSettled([first(), this.world.sleep(delay).then(second)]);
    const errors = results.flatMap(({ reason }) => reason ?? []);
    const [unexpected] = errors.filter((error) => !["not-found", "usage"].includes(error.kind));
    if (unexpected || errors.length > 1) throw unexpected ?? errors[0];
  }

  /** Most have tens of segments. A few have hash trees that are read in pieces. */
  #fileSize({ maxSegmentSize }): number {
    const { world } = this;
    return 56 + world.below(maxSegmentSize * (world.chance(0.04) ? 140 : world.pick([1, 12])));
  }

  #newPlace(): string {
    const name = `link${this.#names.size}`;
    this.#names.add(name);
    return `${this.world.below(2)}/${name}`;
  }

  #locationOf(place: string) {
    const [number, name] = place.split("/");
    return at(this.directories[number], name);
  }

  /** A link whose place is known, and that nobody else is changing. */
  #claim() {
    const link = this.world.pick(
      this.#links.filter((one) =>
        one.since < Infinity && one.places.length === 1 && !one.mayBeGone
      ),
    );
    return link && Object.assign(link, { since: Infinity });
  }

  #settle({ host }, link, facts): void {
    if (host.isCutOff) return;
    Object.assign(link, facts, { since: this.world.monotonic() });
    this.world.note(`${host.name} has a link at ${link.places}, and not at ${link.left}`);
  }
}
