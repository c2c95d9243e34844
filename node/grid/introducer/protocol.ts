// Version 2 of the introducer's protocol, over Foolscap: both ends.

import { formatHint, type Furl } from "../../../core/addresses.ts";
import { toBase32 } from "../../../core/base32.ts";
import { textOf, utf8 } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { APPLICATION_VERSION } from "../../../core/version.ts";
import { Local } from "../../foolscap/remote.ts";
import { defineInterface, schema, Tuple, type Value } from "../../foolscap/schema.ts";
import type { Tub } from "../../foolscap/tub.ts";
import { OLDEST_SUPPORTED } from "./announcement.ts";
import type { Board } from "./board.ts";
import type { IntroducerConnection } from "./client.ts";
import { MAX_ANNOUNCEMENTS, MAX_NAME_LENGTH } from "./limits.ts";

const PROTOCOL = "http://allmydata.org/tahoe/protocols/introducer/v2";
const MAX_VERSION_FIELDS = 32;
/** Python sends all that it holds in one call. What is beyond our own limit is then passed over. */
const MAX_BATCH_SIZE = 10 * MAX_ANNOUNCEMENTS;

const NAME = schema.bytesText(MAX_NAME_LENGTH);
/** Any value, so that a bad announcement is refused alone, and not with its batch. */
const ANNOUNCEMENT = schema.any;

/** It has no methods. The protocol has a publisher send one, and no introducer makes use of it. */
const CANARY = defineInterface("", {});

const SUBSCRIBER = defineInterface("RIIntroducerSubscriberClient_v2.tahoe.allmydata.com", {
  announce_v2: {
    args: { announcements: schema.set(ANNOUNCEMENT, MAX_BATCH_SIZE) },
    result: schema.none,
  },
});

const INTRODUCER = defineInterface(
  "RIIntroducerPublisherAndSubscriberService_v2.tahoe.allmydata.com",
  {
    get_version: { args: {}, result: schema.dict(NAME, schema.any, MAX_VERSION_FIELDS) },
    publish_v2: {
      args: { announcement: ANNOUNCEMENT, canary: schema.reference(CANARY) },
      result: schema.none,
    },
    subscribe_v2: {
      args: {
        subscriber: schema.reference(SUBSCRIBER),
        service_name: NAME,
        subscriber_info: schema.record({
          version: schema.optional(schema.any),
          nickname: schema.optional(schema.any),
          "app-versions": schema.optional(schema.any),
          "my-version": schema.optional(schema.any),
          "oldest-supported": schema.optional(schema.any),
        }),
      },
      result: schema.none,
    },
  },
);

export function introducerService(board: Board): Local<typeof INTRODUCER> {
  return new Local(INTRODUCER, {
    get_version: () =>
      new Map<string, Value>([
        [PROTOCOL, new Map()],
        ["application-version", utf8(APPLICATION_VERSION)],
      ]),
    publish_v2({ announcement, canary }, caller) {
      canary.release();
      board.publish(caller, itemsIn(announcement));
    },
    subscribe_v2: ({ subscriber, service_name: service, subscriber_info: info }, caller) =>
      board.subscribe(caller, {
        service,
        nickname: textIn(info.nickname),
        version: textIn(info["my-version"]),
        tubId: toBase32(caller.tubId),
        address: caller.address,
      }, (batch) => {
        const announcements = new Set(batch.map((signed) => new Tuple(signed)));
        return subscriber.call("announce_v2", { announcements });
      }),
  });
}

export async function connectToIntroducer(
  tub: Tub,
  furl: Furl,
  nickname: string,
  signal?: AbortSignal,
): Promise<IntroducerConnection> {
  const remote = await tub.connect(furl, INTRODUCER, signal);
  try {
    if (!(await remote.call("get_version", {}, signal)).has(PROTOCOL)) {
      throw new TahoeError("unsupported", "it is not an introducer of Tahoe-LAFS 1.10 or later");
    }
  } catch (error) {
    remote.release();
    throw error;
  }
  const canary = new Local(CANARY, {});
  return {
    route: `${remote.location ? formatHint(remote.location) : remote.address} via Foolscap`,
    lost: remote.lost,
    publish: (signed) => remote.call("publish_v2", { announcement: new Tuple(signed), canary }),
    subscribe: (service, hear) =>
      remote.call("subscribe_v2", {
        subscriber: new Local(SUBSCRIBER, {
          announce_v2: ({ announcements }) => hear([...announcements].map(itemsIn)),
        }),
        service_name: service,
        subscriber_info: {
          version: 0,
          nickname,
          "app-versions": [],
          "my-version": APPLICATION_VERSION,
          "oldest-supported": OLDEST_SUPPORTED,
        },
      }),
    close: () => remote.release(),
  };
}

function itemsIn(value: Value): unknown {
  return value instanceof Tuple ? value.items : value;
}

/** Python 2 sent bytes. */
function textIn(value: Value): string {
  return value instanceof Uint8Array ? textOf(value) : typeof value === "string" ? value : "";
}
