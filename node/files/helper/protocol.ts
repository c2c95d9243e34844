// The helper's protocol, over Foolscap. The gateway offers its ciphertext, and the helper pulls it.

import { MAX_SHARES } from "../../../core/caps.ts";
import { HASH_SIZE } from "../../../core/keys.ts";
import { defineInterface, schema, type Sent } from "../../foolscap/schema.ts";
import { MAX_READ_SIZE } from "./limits.ts";

export const HELPER_V1 = "http://allmydata.org/tahoe/protocols/helper/v1";
export const UPLOAD_V1 = "http://allmydata.org/tahoe/protocols/helper/chk-upload/v1";
const MAX_SERVERS = 1024;
/** Python answers a read in pieces of 50 KiB. */
const MAX_PIECES = 32;

const { any, int, optional } = schema;
const SERVER_ID = schema.bytesText(256);
const GET_VERSION = { args: {}, result: schema.dict(schema.bytesText(256), any, 16) };

// Python's gateway reads every one of these. Ours needs the hash and the share map.
const RESULTS = schema.copyable("allmydata.upload.UploadResults.tahoe.allmydata.com", {
  uri_extension_hash: schema.bytes(HASH_SIZE, HASH_SIZE),
  uri_extension_data: optional(any),
  sharemap: schema.dict(int, schema.set(SERVER_ID, MAX_SERVERS), MAX_SHARES),
  servermap: optional(schema.dict(SERVER_ID, schema.set(int, MAX_SHARES), MAX_SERVERS)),
  timings: optional(any),
  file_size: optional(int),
  ciphertext_fetched: optional(int),
  preexisting_shares: optional(int),
  pushed_shares: optional(int),
});
export type Results = Sent<typeof RESULTS>;

export const READER = defineInterface("RIEncryptedUploadable.tahoe.allmydata.com", {
  get_size: { args: {}, result: int },
  /** Needed, happy, total, and the segment size. */
  get_all_encoding_parameters: { args: {}, result: schema.tuple(int, int, int, int) },
  /** Python can skip ahead, but never go back. */
  read_encrypted: {
    args: { offset: int, length: int },
    result: schema.list(schema.bytes(MAX_READ_SIZE), MAX_PIECES),
  },
  close: { args: {}, result: schema.none },
});

export const UPLOAD = defineInterface("RIUploadHelper.tahoe.allmydata.com", {
  get_version: GET_VERSION,
  upload: { args: { reader: schema.reference(READER) }, result: RESULTS },
});

export const HELPER = defineInterface("RIHelper.tahoe.allmydata.com", {
  get_version: GET_VERSION,
  /** Results if the grid has the file, and otherwise an object to upload it to. */
  upload_chk: {
    args: { si: schema.bytes(16, 16) },
    result: schema.tuple(optional(RESULTS), optional(schema.reference(UPLOAD))),
  },
});
