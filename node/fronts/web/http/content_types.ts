import { mimes } from "hono/utils/mime";

/** Where the library has no type, or another than Python's. */
const TYPES: Readonly<Record<string, string>> = {
  ...mimes,
  bz2: "application/x-bzip2",
  doc: "application/msword",
  docx: "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
  exe: "application/octet-stream",
  flac: "audio/flac",
  iso: "application/x-iso9660-image",
  m4a: "audio/mp4",
  mkv: "video/x-matroska",
  mov: "video/quicktime",
  odp: "application/vnd.oasis.opendocument.presentation",
  ods: "application/vnd.oasis.opendocument.spreadsheet",
  odt: "application/vnd.oasis.opendocument.text",
  ogg: "audio/ogg",
  ppt: "application/vnd.ms-powerpoint",
  pptx: "application/vnd.openxmlformats-officedocument.presentationml.presentation",
  ps: "application/postscript",
  tar: "application/x-tar",
  tgz: "application/gzip",
  wav: "audio/x-wav",
  xls: "application/vnd.ms-excel",
  xlsx: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
  xz: "application/x-xz",
};

/** Without a charset, which the name does not tell. */
export function contentTypeOf(name: string): string {
  const extension = /\.(\w+)$/.exec(name)?.[1].toLowerCase() ?? "";
  return Object.hasOwn(TYPES, extension) ? TYPES[extension].split(";")[0] : "text/plain";
}
