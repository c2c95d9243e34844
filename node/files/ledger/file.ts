import { replaceFile } from "../../../base/system/durable.ts";
import { utf8, writeAll } from "../../../base/bytes.ts";
import { unlessMissing } from "../../../base/errors.ts";
import type { LedgerFile } from "./ledger.ts";

export function ledgerFileAt(path: string): LedgerFile {
  return {
    name: path,
    read: async () => await Deno.readTextFile(path).catch(unlessMissing) ?? "",
    async append(text, isDurable) {
      if (!isDurable) return await Deno.writeTextFile(path, text, { append: true, create: false });
      using file = await Deno.open(path, { append: true });
      await writeAll(file, utf8(text));
      await file.syncData();
    },
    replace: (text) => replaceFile(path, text, 0o600),
  };
}
