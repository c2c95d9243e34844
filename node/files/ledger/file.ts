import { replaceFile } from "../../../config/durable.ts";
import { utf8, writeAll } from "../../../core/bytes.ts";
import { unlessMissing } from "../../../core/errors.ts";
import type { LedgerFile } from "./ledger.ts";

export function ledgerFileAt(path: string): LedgerFile {
  return {
    name: path,
    read: async () => await Deno.readTextFile(path).catch(unlessMissing) ?? "",
    async append(text, isDurable) {
      using file = await Deno.open(path, { append: true });
      await writeAll(file, utf8(text));
      if (isDurable) await file.syncData();
    },
    replace: (text) => replaceFile(path, text, 0o600),
  };
}
