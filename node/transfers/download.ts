// The events of one download of an immutable file. An event that has not ended has no `end`.

import type { Clock } from "../../base/clock.ts";
import type { Server } from "../grid/server.ts";
import { BoundedList } from "./bounded_list.ts";
import { describeFailure, TransferRecord } from "./transfer.ts";

/** In each table, so that a record stays near 200 kB for a file of any size. */
export const MAX_EVENTS = 400;

export interface Event {
  readonly start: number;
  end?: number;
  error?: string;
}

export interface ShareQuery extends Event {
  readonly server: Server;
  shareNumbers?: readonly number[];
}

export interface ReadEvent extends Event {
  readonly offset: number;
  readonly length: number;
  delivered: number;
  decryptTime: number;
  /** How long the reader left data waiting. */
  pausedTime: number;
}

export interface SegmentEvent extends Event {
  readonly segment: number;
  readonly offset: number;
  readonly length: number;
  decodeTime?: number;
}

export interface BlockRequest extends Event {
  readonly server: Server;
  readonly shareNumber: number;
  readonly offset: number;
  readonly length: number;
  received?: number;
}

/** The moment at which bytes from a server failed their check. */
export interface Corruption {
  readonly server: Server;
  readonly shareNumber: number;
  readonly at: number;
}

export class DownloadRecord extends TransferRecord {
  readonly queries: BoundedList<ShareQuery> = new BoundedList(MAX_EVENTS);
  readonly reads: BoundedList<ReadEvent> = new BoundedList(MAX_EVENTS);
  readonly segments: BoundedList<SegmentEvent> = new BoundedList(MAX_EVENTS);
  readonly requests: BoundedList<BlockRequest> = new BoundedList(MAX_EVENTS);
  readonly corruptions: BoundedList<Corruption> = new BoundedList(MAX_EVENTS);

  constructor(clock: Clock) {
    super("download", clock);
  }

  noteCorruption(server: Server, shareNumber: number): void {
    this.totalsOf(server).corruptions++;
    this.corruptions.add({ server, shareNumber, at: this.elapsed() });
  }

  /** Ends `event` when `task` settles. */
  async track<Result>(event: Event, task: Promise<Result>): Promise<Result> {
    try {
      return await task;
    } catch (error) {
      event.error = describeFailure(error);
      throw error;
    } finally {
      event.end = this.elapsed();
    }
  }

  async trackRequest(
    request: Omit<BlockRequest, "start">,
    task: () => Promise<Uint8Array>,
  ): Promise<Uint8Array> {
    const event = this.requests.add({ ...request, start: this.elapsed() });
    const bytes = await this.tally(request.server, () => this.track(event, task()));
    this.totalsOf(request.server).bytes += event.received = bytes.length;
    return bytes;
  }
}
