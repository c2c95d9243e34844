import { defineCommand } from "../../syntax/command.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { failedTo } from "../../../base/failure.ts";
import { describe, gridPathOf } from "../../places/grid_path.ts";
import { routeOf } from "../../../node/tree/web/routes.ts";
import { quotedIfNeeded } from "../../../base/quoting.ts";
import type { WalkLine } from "../../../node/tree/web/lines.ts";
import { walk } from "../../gateway/walk.ts";

export const command = defineCommand({
  usage: "[PATH]",
  arity: [0, 1],
  description: "Print the cap and path of everything that can be reached from a directory.\n" +
    "The exit code is 0 only if the list is complete.",
  flags: {
    ...GATEWAY_FLAGS,
    "storage-index": { short: "s", help: "print only storage indexes" },
    "verify-cap": { help: "print only verify caps" },
    "repair-cap": { help: "print only repair caps" },
    raw: { short: "r", help: "print a line of JSON for each, then one of statistics" },
  },
  examples: ["tahoe manifest photos:", "tahoe manifest --verify-cap photos:"],

  async run({ flags, args: [remote = ""], globals }) {
    const root = await gridPathOf(remote, globals, flags);
    const gateway = await gatewayOf(globals, flags);
    const field = flags["storage-index"] && "storage-index" ||
      flags["verify-cap"] && "verifycap" || flags["repair-cap"] && "repaircap";
    const show = (visit: WalkLine): string[] => {
      if (field) return visit[field] ? [quotedIfNeeded(String(visit[field]))] : [];
      return [`${quotedIfNeeded(visit.cap)} ${quotedIfNeeded(visit.path.join("/"))}`];
    };
    const route = routeOf(root, { t: "stream-manifest" });
    const { errors } = await walk(gateway, route, { raw: flags.raw, show })
      .catch(failedTo(`walk ${describe(root)}`));
    return errors > 0 ? 1 : 0;
  },
});
