// The swissnums under which a node offers its services. A rotation changes them while it runs.

import { furlFileOf } from "../../config/identity/identity_files.ts";
import { formatRotation, type RotationRecord } from "../../config/identity/rotation.ts";
import { readSwissnums, type TubIdentity } from "../../config/identity/tub_identity.ts";
import type { Log } from "../../base/log.ts";
import type { Local } from "../foolscap/remote.ts";
import type { Tub } from "../foolscap/tub.ts";

export interface Offer {
  /** The one that others are told. */
  readonly current: string;
  readonly accepted: readonly string[];
}

type Watcher = (offer: Offer) => void | Promise<void>;

export class Swissnums {
  readonly #directory: string;
  readonly #tub: Tub;
  readonly #log: Log;
  readonly #offers = new Map<string, Offer & { readonly local: Local }>();
  readonly #watchers: { service: string; watcher: Watcher }[] = [];
  #rotation?: RotationRecord;

  constructor(directory: string, { rotation }: TubIdentity, tub: Tub, log: Log) {
    this.#directory = directory;
    this.#tub = tub;
    this.#log = log;
    this.#rotation = rotation;
    this.#logRotation();
  }

  /** Offers `local` over Foolscap, under `current` and whatever a rotation adds. */
  offer(service: string, current: string, local: Local): Offer {
    const overlap = this.#rotation?.overlap.get(service);
    const accepted = [...new Set([current, ...overlap ? [overlap.old, overlap.new] : []])];
    const before = this.#offers.get(service)?.accepted ?? [];
    for (const swissnum of accepted) this.#tub.register(swissnum, local);
    for (const swissnum of before) if (!accepted.includes(swissnum)) this.#tub.withdraw(swissnum);
    const offer = { current, accepted, local };
    this.#offers.set(service, offer);
    return offer;
  }

  accepts(service: string, swissnum: string): boolean {
    return this.#offers.get(service)?.accepted.includes(swissnum) ?? false;
  }

  /** `watcher` is called on each reload, in the order of these calls. */
  watch(service: string, watcher: Watcher): void {
    this.#watchers.push({ service, watcher });
  }

  /** Takes up what the node's files say now, or nothing if one of them is wrong. */
  async reload(): Promise<void> {
    const files = [...this.#offers.keys()].map(furlFileOf);
    const { rotation, swissnums } = await readSwissnums(this.#directory, this.#tub.tubId, files);
    this.#rotation = rotation;
    for (const [service, { local }] of this.#offers) {
      this.offer(service, swissnums.get(furlFileOf(service))!, local);
    }
    for (const { service, watcher } of this.#watchers) await watcher(this.#offers.get(service)!);
    this.#logRotation();
  }

  #logRotation(): void {
    if (!this.#rotation) return;
    const old = this.#rotation.stage === "finished" ? "refused" : "still accepted";
    this.#log("info", `rotation ${formatRotation(this.#rotation)}: the old swissnum is ${old}`);
  }
}
