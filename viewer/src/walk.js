// Walks the traced tables as the MMU would, and decodes their VMSAv8-64 descriptors.

import { OUTPUT_ADDRESS, indexAt, shiftAt } from "./machine.js";
import { PAGE, hex, lastBy } from "./numbers.js";

/** @typedef {import("./machine.js").Machine} Machine */
/** @typedef {{kind: "invalid" | "table" | "page" | "block", output: bigint, space: string, traits: string[]}} Decoded */
/** @typedef {Decoded & {level: number, index: number, value: bigint, table: Hex | null, time: number}} Visit */
/** @typedef {{regime: Regime, root: Hex, address: Hex, visits: Visit[], result: Hex | null}} Walk */
/** @typedef {{roots: Roots | null, stage1: Walk | null, stage2: Walk | null, va: Hex | null, pa: Hex | null, ma: Hex | null}} Path */

const RESERVED = 0x7f_c000_0000n;
export const HALF = 1n << 39n;
const KERNEL_HALF = (1n << 64n) - HALF;
const BIT = {
  valid: 0n,
  notBlock: 1n,
  el0: 6n,
  readOnly: 7n,
  s2Read: 6n,
  s2Write: 7n,
  accessed: 10n,
  notGlobal: 11n,
  pxn: 53n,
  xn: 54n,
};

/** @type {(regime: Regime, level: number, value: bigint) => Decoded} */
export function decode(regime, level, value) {
  /** @param {bigint} bit */
  const has = (bit) => ((value >> bit) & 1n) === 1n;
  const guests = regime === "lower" || regime === "kernel";
  const common = { output: value & OUTPUT_ADDRESS, space: guests ? "pa" : "ma", traits: [] };
  if (!has(BIT.valid) || (level === 3 && !has(BIT.notBlock))) return { ...common, kind: "invalid" };
  if (level < 3 && has(BIT.notBlock)) return { ...common, kind: "table" };

  const traits = [];
  if (regime !== "stage2") traits.push(has(BIT.readOnly) ? "read-only" : "read-write");
  else if (has(BIT.s2Read)) traits.push(has(BIT.s2Write) ? "read-write" : "read-only");
  else traits.push(has(BIT.s2Write) ? "write-only" : "no access");
  if (guests) {
    const levels = [has(BIT.xn) ? "" : "EL0", has(BIT.pxn) ? "" : "EL1"].filter(Boolean);
    traits.push(has(BIT.el0) ? "EL0 and EL1" : "EL1 only");
    traits.push(levels.length ? `executable at ${levels.join(" and ")}` : "not executable");
    traits.push(has(BIT.notGlobal) ? "per ASID" : "global");
  } else {
    traits.push(has(BIT.xn) ? "not executable" : "executable");
  }
  if (!has(BIT.accessed)) traits.push("access flag clear: any access faults");
  return { ...common, kind: level === 3 ? "page" : "block", traits };
}

/** @type {(machine: Machine, regime: Regime, root: Hex, address: Hex, time: number) => Walk} */
function walkTree(machine, regime, root, address, time) {
  /** @type {Walk} */
  const walk = { regime, root, address, visits: [], result: null };
  const input = BigInt(address);
  for (let level = 1; level <= 3; level++) {
    const stored = machine.entry(regime, root, level, input, time) ?? { value: 0n, table: null, time: -1 };
    const visit = { ...stored, ...decode(regime, level, stored.value), level, index: indexAt(input, level) };
    walk.visits.push(visit);
    if (visit.kind === "table") continue;
    if (visit.kind !== "invalid") walk.result = hex(visit.output + (input % (1n << shiftAt(level))));
    break;
  }
  return walk;
}

/** Which tree translates `va`. Between the two halves, none does. @type {(va: bigint) => Regime | null} */
function regimeOf(va) {
  if (va < HALF) return va < RESERVED ? "lower" : "reserved";
  return va >= KERNEL_HALF ? "kernel" : null;
}

/**
 * Follows an address through both stages. Where stage 1 gives nothing, stage 2 starts from the focus's `pa`.
 * @type {(machine: Machine, focus: Focus, time: number) => Path}
 */
export function follow(machine, { guest, va = null, pa = null }, time) {
  const roots = machine.roots(guest, time);
  const regime = va && regimeOf(BigInt(va));
  const root = regime === "kernel" ? roots?.kernel : roots?.lower;
  const stage1 = va && regime && root ? walkTree(machine, regime, root, va, time) : null;
  if (stage1?.regime === "reserved") return { roots, stage1, stage2: null, va, pa: null, ma: stage1.result };
  pa = stage1?.result ?? pa;
  const stage2 =
    pa && roots && BigInt(pa) < HALF ? walkTree(machine, "stage2", roots.stage2, pa, time) : null;
  return { roots, stage1, stage2, va, pa, ma: stage2?.result ?? null };
}

/**
 * The addresses that lead to `target` now, latest first: each `pa` of any guest that leads to a frame,
 * or each lower-half `va` of one guest's current table that leads to a `pa`.
 * @param {Machine} machine
 * @param {{ma: Hex} | {guest: number, pa: Hex}} target
 * @param {number} time
 * @param {number} most
 * @returns {Focus[]}
 */
export function waysTo(machine, target, time, most) {
  const output = Number(BigInt("ma" in target ? target.ma : target.pa) & ~0xfffn);
  const table = "ma" in target ? null : machine.roots(target.guest, time)?.lower;
  const [ways, tried] = [/** @type {Focus[]} */ ([]), new Set()];
  for (let at = lastBy(machine.leaves, time); at >= 0 && ways.length < most; at--) {
    const { descriptor, output: first } = machine.leaves[at];
    const { guest, regime, root, level, count } = descriptor;
    if (output < first || output >= first + count * PAGE * 512 ** (3 - level)) continue;
    if ("ma" in target ? regime !== "stage2" : regime !== "lower" || root !== table) continue;
    const address = hex(BigInt(descriptor.address) + BigInt(output - first));
    if (tried.has(root + address)) continue;
    tried.add(root + address);
    if (machine.roots(guest, time) && walkTree(machine, regime, root, address, time).result === hex(output)) {
      ways.push("ma" in target ? { guest, pa: address } : { guest, va: address });
    }
  }
  return ways;
}
