import { dirname, join } from "node:path";

export type Files = Record<string, string>;

/** A path that ends in a slash is an empty directory. */
export function writeTree(root: string, files: Files): string {
  for (const [path, content] of Object.entries(files)) {
    Deno.mkdirSync(dirname(join(root, `${path}x`)), { recursive: true });
    if (!path.endsWith("/")) Deno.writeTextFileSync(join(root, path), content);
  }
  return root;
}

export function readTree(root: string, prefix = ""): Files {
  const entries = [...Deno.readDirSync(join(root, prefix))];
  if (entries.length === 0 && prefix) return { [prefix]: "" };
  return Object.fromEntries(entries.flatMap(({ name, isDirectory, isSymlink }) => {
    if (isDirectory) return Object.entries(readTree(root, `${prefix}${name}/`));
    return [[
      prefix + name,
      isSymlink ? "(link)" : Deno.readTextFileSync(join(root, prefix, name)),
    ]];
  }));
}

/** Too long for a literal cap. */
export const long = (word: string) => `${word} `.repeat(60);
