// The announcement dictionary of a storage server, as servers.yaml and introducers carry it.

import { createHash } from "node:crypto";
import { formatFurl, formatNurl, parseFurl, parseNurl } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import { TahoeError } from "../../base/errors.ts";
import {
  certificateFrom,
  type GridCertificate,
  MAX_CERTIFICATES,
} from "../../core/grid_certificate.ts";
import { fromLenientBase32 } from "../syntax/lenient_base32.ts";
import type { ServerEntry } from "../node_config.ts";

export const FURL_FIELD = "anonymous-storage-FURL";
export const NURLS_FIELD = "anonymous-storage-NURLs";
export const SEED_FIELD = "permutation-seed-base32";
export const CERTIFICATES_FIELD = "grid-manager-certificates";

/** Each one is dialled, so an announcement may not ask for many. */
export const MAX_NURLS = 64;

export type Announcement = Readonly<Record<string, unknown>>;

export interface AnnouncementProblem {
  /** The field, and the index in it if it is a list. */
  readonly path: readonly [string, number?];
  readonly message: string;
}

export function announcementOf(server: ServerEntry): Announcement {
  return {
    nickname: server.nickname,
    [FURL_FIELD]: formatFurl(server.furl),
    ...(server.nurls.length > 0 && { [NURLS_FIELD]: server.nurls.map(formatNurl) }),
    [SEED_FIELD]: toBase32(server.permutationSeed),
    ...(server.certificates?.length &&
      { [CERTIFICATES_FIELD]: server.certificates.map(({ signed }) => signed) }),
  };
}

/** `server` is absent if there is any problem. Fields that mean nothing here are passed over. */
export function readAnnouncement(
  id: string,
  announcement: Announcement,
): { server?: ServerEntry; problems: AnnouncementProblem[] } {
  const problems: AnnouncementProblem[] = [];
  function read<T>(path: [string, number?], value: unknown, parse: (text: string) => T) {
    try {
      if (typeof value === "string") return parse(value.trim());
      const absent = value === undefined || value === null;
      problems.push({ path, message: `${path[0]} is ${absent ? "missing" : "not text"}` });
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      problems.push({ path, message: `${path[0]} is ${error.message}` });
    }
  }

  const nickname = read(["nickname"], announcement.nickname ?? "", String);
  const furl = read([FURL_FIELD], announcement[FURL_FIELD], parseFurl);
  const seed = announcement[SEED_FIELD] ?? toBase32(seedFromId(id));
  const permutationSeed = read([SEED_FIELD], seed, parseSeed);

  const listed = announcement[NURLS_FIELD] ?? [];
  const items = Array.isArray(listed) || listed instanceof Set ? [...listed] : undefined;
  if (!items || items.length > MAX_NURLS) {
    const message = `${NURLS_FIELD} is not a list of at most ${MAX_NURLS} NURLs`;
    return { problems: [...problems, { path: [NURLS_FIELD], message }] };
  }
  const nurls = items.flatMap((item, i) => read([NURLS_FIELD, i], item, parseNurl) ?? []);

  if (problems.length > 0 || nickname === undefined || !furl || !permutationSeed) {
    return { problems };
  }
  const { certificates } = readCertificates(announcement);
  const server = { id, nickname, furl, nurls, permutationSeed };
  return { server: certificates.length > 0 ? { ...server, certificates } : server, problems };
}

/** A bad one is left out. It never keeps a server from being read from. */
export function readCertificates(
  announcement: Announcement,
): { certificates: GridCertificate[]; problems: AnnouncementProblem[] } {
  const listed = announcement[CERTIFICATES_FIELD] ?? [];
  if (!Array.isArray(listed) || listed.length > MAX_CERTIFICATES) {
    const message = `${CERTIFICATES_FIELD} is not a list of at most ${MAX_CERTIFICATES}`;
    return { certificates: [], problems: [{ path: [CERTIFICATES_FIELD], message }] };
  }
  const problems: AnnouncementProblem[] = [];
  const certificates = listed.flatMap((item, i) => {
    try {
      return certificateFrom(item);
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      problems.push({ path: [CERTIFICATES_FIELD, i], message: `this is ${error.message}` });
      return [];
    }
  });
  return { certificates, problems };
}

function parseSeed(text: string): Uint8Array {
  const seed = fromLenientBase32(text);
  if (!seed) throw new TahoeError("malformed", "not base32");
  return seed;
}

// Every gateway has to derive the same seed, or they would look for shares in different orders.
function seedFromId(id: string): Uint8Array {
  const key = /^v0-\w{52}$/.test(id) ? fromLenientBase32(id.slice(3)) : undefined;
  return key ?? new Uint8Array(createHash("sha256").update(id).digest());
}
