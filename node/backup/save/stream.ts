// A snapshot of one file, whose content is a stream.

import { bytesOfName } from "../../../base/byte_names.ts";
import { TahoeError } from "../../../base/errors.ts";
import { quoted } from "../../../base/quoting.ts";
import type { Content } from "../../tree/tree.ts";
import { linkNamesOf } from "../format.ts";
import type { Run } from "./content.ts";
import { NewDirectory } from "./new_directory.ts";
import type { Top } from "./snapshot.ts";

const MAX_NAME_BYTES = 255;

export function checkStreamName(name: string): void {
  if (!/^\.{0,2}$|[/\0]/.test(name) && bytesOfName(name).length <= MAX_NAME_BYTES) return;
  throw new TahoeError("usage", `${quoted(name)} is not a name that a file can have`, {
    hint: `give one without a slash, of up to ${MAX_NAME_BYTES} bytes`,
  });
}

/** It is restored for its owner alone, with the time of the backup. */
export async function saveStream(run: Run, name: string, content: Content): Promise<Top> {
  const { request: { tree, clock, isDryRun }, tally, signal } = run;
  const mtime = BigInt(Math.floor(clock.now())) * 1_000_000n;
  tally.found("file");
  tally.found("directory");
  tally.start("streaming");
  tally.tell({ type: "sending", kind: "file", path: name });
  using meter = tally.meter();
  let size = 0;
  async function* pieces(): AsyncGenerator<Uint8Array> {
    for await (const piece of content) {
      signal.throwIfAborted();
      size += piece.length;
      meter.advance(piece.length);
      yield piece;
    }
  }
  let cap: string | undefined;
  if (isDryRun) { for await (const _ of pieces()); }
  else ({ cap } = await tree.write(undefined, pieces(), { signal }));
  tally.sent("file", name, { cap, size });

  const directory = new NewDirectory();
  const saved = { kind: "file", isExact: true, mode: 0o600, mtime, size } as const;
  directory.add(linkNamesOf([name])[0], name, { cap, saved });
  return {
    cap: await directory.save(run, "."),
    saved: { kind: "directory", isExact: true, mtime },
    directory,
  };
}
