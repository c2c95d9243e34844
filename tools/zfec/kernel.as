// AssemblyScript: multiplies a matrix over GF(2^8) by rows of bytes. The caller lays out the memory.
// The name does not end in .ts, so that Deno's tools leave it alone. After a change: deno task zfec

/**
 * Sixteen products at once. `low` and `high` hold a coefficient's products with every low and every
 * high nibble. Each index is below 16, where the relaxed swizzle is the same on every processor.
 */
@inline
function multiply(low: v128, high: v128, bytes: v128, nibble: v128): v128 {
  return v128.xor(
    i8x16.relaxed_swizzle(low, v128.and(bytes, nibble)),
    // x86 has no shift of single bytes; the mask drops what a wider shift drags in.
    i8x16.relaxed_swizzle(high, v128.and(i16x8.shr_u(bytes, 4), nibble)),
  );
}

/**
 * Output row r becomes the sum of matrix[r][c] times input row c. Rows are `stride` apart, and are
 * worked in steps of 64 bytes, so up to 63 bytes after `length` are read and written too.
 * `tables` has 32 bytes for each of the 256 coefficients.
 */
export function combine(
  tables: usize,
  matrix: usize,
  inputs: usize,
  inputCount: usize,
  outputs: usize,
  outputCount: usize,
  stride: usize,
  length: usize,
): void {
  // Loaded, because V8 builds a constant vector anew at each use. Byte 15 of the table of 1 is 15.
  const nibble = v128.load8_splat(tables, 32 + 15);
  for (let row: usize = 0; row < outputCount; row++) {
    const first = matrix + row * inputCount;
    const end = first + inputCount;
    const output = outputs + row * stride;
    for (let at: usize = 0; at < length; at += 64) {
      let a = i8x16.splat(0), b = a, c = a, d = a;
      let input = inputs + at;
      let coefficient = first;
      do {
        const table = tables + (<usize>load<u8>(coefficient) << 5);
        const low = v128.load(table), high = v128.load(table, 16);
        a = v128.xor(a, multiply(low, high, v128.load(input), nibble));
        b = v128.xor(b, multiply(low, high, v128.load(input, 16), nibble));
        c = v128.xor(c, multiply(low, high, v128.load(input, 32), nibble));
        d = v128.xor(d, multiply(low, high, v128.load(input, 48), nibble));
        input += stride;
      } while (++coefficient < end);
      v128.store(output + at, a);
      v128.store(output + at, b, 16);
      v128.store(output + at, c, 32);
      v128.store(output + at, d, 48);
    }
  }
}
