import { nameOfBytes } from "../byte_names.ts";

/** Where file systems are mounted, as this process sees them. Empty where that is not told. */
export async function mountPoints(): Promise<string[]> {
  const table = await Deno.readFile("/proc/self/mountinfo").catch(() => undefined);
  return (table ? nameOfBytes(table) : "").split("\n").flatMap((line) =>
    line.split(" ")[4]?.replace(
      /\\([0-7]{3})/g,
      (_, code) => String.fromCharCode(parseInt(code, 8)),
    ) ?? []
  );
}
