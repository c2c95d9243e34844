// Local paths that may be any bytes, for the commands that work through base/system/local/.

import { isAbsolute, resolve } from "node:path";
import { fileFailure } from "../../base/errors.ts";
import { localFiles } from "../../base/system/local/platform.ts";
import { withHome } from "./local_path.ts";

/** The absolute path that an argument names, as in base/byte_names.ts. */
export function exactPath(argument: string): string {
  const path = withHome(argument);
  if (isAbsolute(path)) return resolve(path);
  try {
    return resolve(localFiles().workingDirectory(), path);
  } catch (cause) {
    throw fileFailure("find the working directory", cause);
  }
}
