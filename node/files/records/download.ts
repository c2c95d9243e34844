// The events of one download of an immutable file. An event that has not ended has no `end`.

import type { Clock } from "../../../core/clock.ts";
import type { Server } from "../../grid/server.ts";
import { BoundedList } from "./bounded_list.ts";
import { describeFailure, isCancellation, TransferRecord } from "./transfer.ts";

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

/** Over all of a server's requests, also those that the tables left out. */
export interface ServerTotals {
  requests: number;
  bytes: number;
  time: number;
  failures: number;
  /** Requests that were given up because another server answered first. */
  overtaken: number;
  corruptions: number;
}

export class DownloadRecord extends TransferRecord {
  readonly queries: BoundedList<ShareQuery> = new BoundedList(MAX_EVENTS);
  readonly reads: BoundedList<ReadEvent> = new BoundedList(MAX_EVENTS);
  readonly segments: BoundedList<SegmentEvent> = new BoundedList(MAX_EVENTS);
  readonly requests: BoundedList<BlockRequest> = new BoundedList(MAX_EVENTS);
  readonly totals: Map<Server, ServerTotals> = new Map();

  constructor(clock: Clock) {
    super("download", clock);
  }

  totalsOf(server: Server): ServerTotals {
    const totals = this.totals.get(server) ??
      { requests: 0, bytes: 0, time: 0, failures: 0, overtaken: 0, corruptions: 0 };
    this.totals.set(server, totals);
    return totals;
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
    const totals = this.totalsOf(request.server);
    try {
      const bytes = await this.track(event, task());
      totals.bytes += event.received = bytes.length;
      return bytes;
    } catch (error) {
      if (!isCancellation(error)) totals.failures++;
      throw error;
    } finally {
      totals.requests++;
      totals.time += this.elapsed() - event.start;
    }
  }
}
