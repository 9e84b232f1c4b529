// Addresses, counts and searches.

export const PAGE = 4096;

/** @param {bigint | number} number */
export const hex = (number) => `0x${number.toString(16)}`;

/** @param {Hex} address */
export const pageOf = (address) => hex(BigInt(address) & ~0xfffn);

const GROUPED = new Intl.NumberFormat("en");

/** @param {number} number */
export const grouped = (number) => GROUPED.format(number);

/** @type {(number: number, noun: string) => string} */
export const counted = (number, noun) => `${grouped(number)} ${noun}${number === 1 ? "" : "s"}`;

/**
 * A page's value as a scenario would write it: small ones in decimal.
 * @param {Hex} value
 */
export const shownValue = (value) => (BigInt(value) < 100_000n ? BigInt(value).toString() : value);

/**
 * Reads a typed address, which is hexadecimal with or without `0x`.
 * @param {string} text
 * @returns {Hex | null}
 */
export function parseAddress(text) {
  const digits = /^(?:0x)?([0-9a-f]{1,16})$/i.exec(text.replace(/[\s_]/g, ""));
  return digits && hex(BigInt(`0x${digits[1]}`));
}

/**
 * The place of the last element whose key is at most `limit`, or -1. The keys ascend.
 * @template T
 * @param {ArrayLike<T>} list
 * @param {(element: T) => number} key
 * @param {number} limit
 */
export function lastUpTo(list, key, limit) {
  let [low, high] = [0, list.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (key(list[middle]) <= limit) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/**
 * The place of the last element that had happened by `time`, or -1.
 * @type {(list: {time: number}[], time: number) => number}
 */
export const lastBy = (list, time) => lastUpTo(list, (it) => it.time, time);
