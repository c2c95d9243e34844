// GF(2^8) as zfec has it. Block i is a polynomial's value at point i; the first k values are the
// data. So both encoding and decoding are interpolation, and no matrix is ever inverted.

/** x^8 + x^4 + x^3 + x^2 + 1 */
const MODULUS = 0x11d;
/** How many elements are not zero. */
const ORDER = 255;

const POWERS = new Uint8Array(ORDER);
const LOGARITHMS = new Uint8Array(ORDER + 1);
for (let exponent = 0, power = 1; exponent < ORDER; exponent++) {
  POWERS[exponent] = power;
  LOGARITHMS[power] = exponent;
  power = (power << 1) ^ (power & 0x80 ? MODULUS : 0);
}

export function multiply(a: number, b: number): number {
  return a === 0 || b === 0 ? 0 : POWERS[(LOGARITHMS[a] + LOGARITHMS[b]) % ORDER];
}

/** Neither may be zero. */
function divide(a: number, b: number): number {
  return POWERS[(LOGARITHMS[a] + ORDER - LOGARITHMS[b]) % ORDER];
}

function pointOf(shareNumber: number): number {
  return shareNumber === 0 ? 0 : POWERS[shareNumber - 1];
}

/**
 * Lagrange's coefficients: one row for each wanted block, one column for each known block.
 * No share number may appear twice, in one list or across the two.
 */
export function interpolationMatrix(
  known: readonly number[],
  wanted: readonly number[],
): Uint8Array {
  const points = known.map(pointOf);
  const distancesFrom = (x: number): number =>
    points.reduce((product, point) => point === x ? product : multiply(product, x ^ point), 1);
  const weights = points.map(distancesFrom);
  const matrix = new Uint8Array(wanted.length * known.length);
  wanted.map(pointOf).forEach((x, row) => {
    const distances = distancesFrom(x);
    points.forEach((point, column) => {
      matrix[row * known.length + column] = divide(distances, multiply(x ^ point, weights[column]));
    });
  });
  return matrix;
}
