import { defineCommand } from "../../syntax/command.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../gateway/gateway.ts";
import { parseJson } from "../../../node/tree/web/client.ts";
import { failedTo } from "../../../base/failure.ts";
import { describe, gridPathOf } from "../../places/grid_path.ts";
import { routeOf } from "../../../node/tree/web/routes.ts";
import { print } from "../../terminal/print.ts";

export const command = defineCommand({
  usage: "PATH",
  arity: [1, 1],
  description:
    "Give up the version of a directory or mutable file that the gateway acknowledged and cannot " +
    "reach.\nThe newest one that it can reach takes its place for good, even if the other's servers return.",
  flags: GATEWAY_FLAGS,
  examples: ["tahoe accept-loss work:", "tahoe accept-loss work:reports"],

  async run({ flags, args: [remote], globals }) {
    const place = await gridPathOf(remote, globals, flags);
    const gateway = await gatewayOf(globals, flags);
    const text = await gateway.text("POST", routeOf(place, { t: "accept-loss" }))
      .catch(failedTo(`accept a loss in ${describe(place, "the cap")}`));
    const wasLost = (parseJson(text) as Record<string, unknown> | null)?.["was-lost"];
    if (globals.quiet) return;
    await print(
      wasLost
        ? "The lost version was given up, and the newest that is left is current."
        : "No version is lost, so nothing was changed.",
    );
  },
});
