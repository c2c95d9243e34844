import { defineCommand } from "../../syntax/command.ts";
import { formatNamed } from "./format.ts";
import { GATEWAY_FLAGS, gatewayOf } from "../../../node/tree/web/client.ts";
import { failedTo } from "../../../node/tree/web/refusal.ts";
import { describe, gridPathOf, queryOf, routeOf } from "../../places/grid_path.ts";
import { print } from "../../terminal/print.ts";

export const command = defineCommand({
  usage: "[REMOTE_DIR]",
  arity: [0, 1],
  description: "Create a directory, and any missing above it, and print its cap.\n" +
    "Without REMOTE_DIR, nothing links to it.",
  flags: { ...GATEWAY_FLAGS, format: { value: "FORMAT", help: "SDMF or MDMF" } },
  examples: ["tahoe mkdir photos:2024/summer"],

  async run({ flags, args: [remote], globals }) {
    const query = queryOf({ t: "mkdir", format: formatNamed(flags.format, ["SDMF", "MDMF"]) });
    const target = remote ? await gridPathOf(remote, globals, flags) : undefined;
    const route = target?.path.length ? routeOf(target) : "uri";
    const gateway = await gatewayOf(globals, flags);
    const failed = failedTo(`create ${describe(target ?? { path: [] })}`);
    await print(await gateway.cap("POST", route + query).catch(failed));
  },
});
