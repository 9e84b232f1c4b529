// The machine's state at any time of a run. Nothing is stepped or undone: each question is
// answered from the list of changes, so going back costs the same as going on.

import { PAGE, hex, lastBy, lastUpTo } from "./numbers.js";
import { isTagged } from "./system.js";

/** @typedef {{time: number, descriptor: Descriptor, first: number, output: number}} Write */
/** @typedef {{start: number, pages: number, guest: number | null, role: Role, time: number}} Stretch */
/** @typedef {{value: bigint, table: Hex, time: number}} Stored */

export const OUTPUT_ADDRESS = 0xffff_ffff_f000n;

/** How many address bits an entry leaves untranslated. @param {number} level */
export const shiftAt = (level) => BigInt(12 + 9 * (3 - level));

/** @type {(address: bigint, level: number) => number} */
export const indexAt = (address, level) => Number((address >> shiftAt(level)) & 511n);

/** Names a table by its place in its tree. @type {(regime: Regime, root: Hex, level: number, address: bigint) => string} */
const tableKey = (regime, root, level, address) =>
  `${regime} ${root} ${level} ${address >> shiftAt(level - 1)}`;

/** @type {<K, V>(map: Map<K, V[]>, key: K, value: V) => void} */
const append = (map, key, value) => void (map.get(key)?.push(value) ?? map.set(key, [value]));

export class Machine {
  /** @type {Map<string, Write[]>} */ #tables = new Map();
  /** @type {Map<number, {time: number, roots: Roots | null}[]>} */ #roots = new Map();
  /** @type {Map<Hex, {time: number, value: Hex}[]>} */ #values = new Map();
  /** @type {Stretch[]} */ #owners = [];
  /** Where a stretch ever starts or ends. Between two of these, all frames are alike. */
  #edges;
  /** The first and the last edge of each of `#owners`. */
  #spans;
  /** When each frame that was ever a root was freed. @type {Map<Hex, {time: number}[]>} */
  #freed = new Map();
  /** @type {Record<"tlb" | "cache", {time: number, processor: number, change: Change}[]>} */
  #model = { tlb: [], cache: [] };
  /** @type {Map<number, Roots>} */ #lastReported = new Map();
  /** @type {{time: number, state: Simulated}[]} */ #simulated = [];
  /** Where the item that is being noted happened. */
  #processor = 0;
  #tagged;
  #guests;
  /** Every write of a page or a block. @type {Write[]} */
  leaves = [];
  /** The times of the last audit that passed, and of the last action. */
  lastAudit = -1;
  lastAction = -1;

  /** @param {Run} run */
  constructor(run) {
    this.#tagged = isTagged(run);
    this.#guests = run.header.guests;
    run.items.forEach((item, time) => this.#note(item, time));
    const edges = new Set(this.#owners.flatMap((it) => [it.start, it.start + it.pages * PAGE]));
    this.#edges = Float64Array.from(edges).sort();
    this.#spans = this.#owners.map((it) => [this.#edge(it.start), this.#edge(it.start + it.pages * PAGE)]);
  }

  /** @type {(item: Item, time: number) => void} */
  #note(item, time) {
    const { ram, owner, descriptor, roots, value, action, audited, model_tlb, model_cache } = item;
    const processor = (this.#processor = item.processor ?? this.#processor);
    if (item.simulated) this.#simulated.push({ time, state: item.simulated });
    if (ram)
      this.#owners.push({ start: Number(ram.start), pages: ram.pages, guest: null, role: "free", time });
    if (owner)
      this.#owners.push({
        start: Number(owner.ma),
        pages: owner.pages,
        guest: owner.guest,
        role: owner.role,
        time,
      });
    if (owner?.role === "free") this.#freed.get(owner.ma)?.push({ time });
    if (descriptor) this.#noteWrite(descriptor, time);
    if (roots) this.#noteRoots(roots, time);
    if (action?.name === "lswitch_trusted" && !action.error) this.#noteOwnSwitch(action, time);
    if (action?.name === "halt") append(this.#roots, action.guest, { time, roots: null });
    if (action) this.lastAction = time;
    if (audited) this.lastAudit = time;
    if (value) append(this.#values, value.ma, { time, value: value.value });
    if (model_tlb) this.#model.tlb.push({ time, processor, change: model_tlb });
    if (model_cache) this.#model.cache.push({ time, processor, change: model_cache });
  }

  /**
   * A trusted guest's new table is reported at its exit, ahead of the edits that it made before it
   * switched. So that table counts from its `lswitch_trusted`.
   * @type {(roots: Roots, time: number) => void}
   */
  #noteRoots(roots, time) {
    const before = this.roots(roots.guest, time);
    const early = this.#guests[roots.guest].kind === "trusted" && before && before.lower !== roots.lower;
    if (!early) append(this.#roots, roots.guest, { time, roots });
    this.#lastReported.set(roots.guest, roots);
  }

  /** @type {(action: Action, time: number) => void} */
  #noteOwnSwitch({ guest, pa }, time) {
    const roots = this.#lastReported.get(guest);
    const leaf = roots && pa && this.entry("stage2", roots.stage2, 3, BigInt(pa), time);
    if (leaf)
      append(this.#roots, guest, { time, roots: { ...roots, lower: hex(leaf.value & OUTPUT_ADDRESS) } });
  }

  /** @type {(descriptor: Descriptor, time: number) => void} */
  #noteWrite(descriptor, time) {
    const { regime, root, level } = descriptor;
    const [address, value] = [BigInt(descriptor.address), BigInt(descriptor.value)];
    const write = {
      time,
      descriptor,
      first: indexAt(address, level),
      output: Number(value & OUTPUT_ADDRESS),
    };
    append(this.#tables, tableKey(regime, root, level, address), write);
    if (!this.#freed.has(root)) this.#freed.set(root, []);
    if ((value & 3n) === (level === 3 ? 3n : 1n)) this.leaves.push(write);
  }

  /** @param {number} address */
  #edge(address) {
    return lastUpTo(this.#edges, (edge) => edge, address);
  }

  /** A guest's base registers, or null if it has ended. @type {(guest: number, time: number) => Roots | null} */
  roots(guest, time) {
    const all = this.#roots.get(guest) ?? [];
    return all[lastBy(all, time)]?.roots ?? null;
  }

  /**
   * The entry for `address` at one level of a tree, or null if it was never written.
   * @type {(regime: Regime, root: Hex, level: number, address: bigint, time: number) => Stored | null}
   */
  entry(regime, root, level, address, time) {
    const writes = this.#tables.get(tableKey(regime, root, level, address)) ?? [];
    const freed = this.#freed.get(root) ?? [];
    // A freed root takes its whole tree with it, and no event says so.
    const since = freed[lastBy(freed, time)]?.time ?? -1;
    const index = indexAt(address, level);
    for (let at = lastBy(writes, time); at >= 0 && writes[at].time > since; at--) {
      const { descriptor, first } = writes[at];
      if (index >= first && index < first + descriptor.count) {
        const value = BigInt(descriptor.value) + BigInt((index - first) * PAGE);
        return { value, table: descriptor.table, time: writes[at].time };
      }
    }
    return null;
  }

  /** The latest word of a frame's owner and type. @type {(ma: Hex, time: number) => Stretch | undefined} */
  owner(ma, time) {
    const address = Number(ma);
    return this.#owners.findLast(
      (it) => it.time <= time && address >= it.start && address < it.start + it.pages * PAGE,
    );
  }

  /** The first word of a frame, if it was seen since the frame last changed hands. @type {(ma: Hex, time: number) => Hex | null} */
  value(ma, time) {
    const all = this.#values.get(hex(BigInt(ma) & ~0xfffn)) ?? [];
    const last = all[lastBy(all, time)];
    return last && last.time > (this.owner(ma, time)?.time ?? -1) ? last.value : null;
  }

  /** All of RAM, in the longest stretches of one owner and type. @type {(time: number) => Stretch[]} */
  memory(time) {
    const latest = new Int32Array(this.#edges.length).fill(-1);
    for (let at = 0, last = lastBy(this.#owners, time); at <= last; at++) {
      latest.fill(at, this.#spans[at][0], this.#spans[at][1]);
    }
    /** @type {Stretch[]} */
    const stretches = [];
    latest.forEach((at, edge) => {
      if (at < 0) return;
      const { guest, role, time: changed } = this.#owners[at];
      const [start, open] = [this.#edges[edge], stretches.at(-1)];
      const pages = (this.#edges[edge + 1] - start) / PAGE;
      if (open?.guest === guest && open.role === role && open.start + open.pages * PAGE === start)
        open.pages += pages;
      else stretches.push({ start, pages, guest, role, time: changed });
    });
    return stretches;
  }

  /** Whether the model's TLB ever gets an entry. */
  get seesAccesses() {
    return this.#model.tlb.some(({ change }) => change !== "emptied");
  }

  /** The witness's TLBs and caches, once it has reported them. @param {number} time */
  simulated(time) {
    return this.#simulated[lastBy(this.#simulated, time)]?.state;
  }

  /**
   * The model's entries on one processor, oldest first. All share a VIPT cache.
   * @type {(which: "tlb" | "cache", time: number, processor?: number) => {entry: Entry, time: number}[]}
   */
  model(which, time, processor = 0) {
    const changes = this.#model[which];
    const byFrame = which === "cache" && this.#tagged;
    /** @param {{processor: number}} change */
    const counts = (change) => byFrame || change.processor === processor;
    const last = lastBy(changes, time);
    let at = last;
    while (at >= 0 && !(changes[at].change === "emptied" && counts(changes[at]))) at--;
    /** @param {Entry} entry */
    const key = (entry) => (byFrame ? entry.ma : entry.table ? entry.table + entry.va : entry.va);
    const entries = new Map();
    for (const { change, time: changed } of changes.slice(at + 1, last + 1).filter(counts)) {
      if (change === "emptied") continue;
      if ("added" in change) entries.set(key(change.added), { entry: change.added, time: changed });
      else entries.delete(key(change.dropped));
    }
    return [...entries.values()];
  }
}
