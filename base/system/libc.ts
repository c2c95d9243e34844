// What the runtime does not offer for its descriptors, asked of libc.

const PATHS: Partial<Record<typeof Deno.build.os, string>> = {
  linux: "libc.so.6",
  darwin: "/usr/lib/libSystem.B.dylib",
};

const CALLS = {
  access: { parameters: ["buffer", "i32"], result: "i32", nonblocking: true },
  getrlimit: { parameters: ["i32", "buffer"], result: "i32" },
  getsockname: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  getpeername: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  shutdown: { parameters: ["i32", "i32"], result: "i32" },
} as const;

export type Libc = Deno.DynamicLibrary<typeof CALLS>;

/** Undefined where it cannot be had, or descriptors cannot be listed. Close it afterwards. */
export function openLibc(): Libc | undefined {
  const path = PATHS[Deno.build.os];
  try {
    return path && openDescriptors().length > 0 ? Deno.dlopen(path, CALLS) : undefined;
  } catch {
    return undefined;
  }
}

/** Good until the next `await`, when the runtime may close one and use its number again. */
export function openDescriptors(): number[] {
  return [...Deno.readDirSync("/dev/fd")].map(({ name }) => Number(name));
}
