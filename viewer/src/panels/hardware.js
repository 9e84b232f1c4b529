// The TLBs and caches that the witness simulates, from the instructions that the machine executed.

import { button, el, fill, part } from "../dom.js";
import { grouped } from "../numbers.js";
import { processorsOf } from "../system.js";
import { guestName } from "../words.js";

const MOST_SIMULATED = 12;

/**
 * The newest of `entries`, each with its guest, its addresses and one more column.
 * @template {{guest: number, va: Hex, ma: Hex}} T
 * @param {View} view
 * @param {T[]} entries
 * @param {string} heading
 * @param {(entry: T) => string} last
 */
function addressTable(view, entries, heading, last) {
  const rows = entries.slice(-MOST_SIMULATED).map((entry) => {
    const { guest, va, ma } = entry;
    const link = button("link", () => view.pick({ guest, va }), va);
    const tail = `${guestName(view.run, guest)}, ${last(entry)}`;
    return el("tr", el("td", link), el("td", ma), el("td", tail));
  });
  const headings = ["va", "ma", heading].map((it) => el("th", it));
  return rows.length > 0 && el("table", el("tr", ...headings), ...rows.reverse());
}

/** @type {(count: {lines: number, dirty: number}) => string} */
const linesOf = ({ lines, dirty }) => grouped(lines) + (dirty ? ` (${grouped(dirty)} dirty)` : "");

/** @param {View} view */
export function drawHardware(view) {
  const { run, machine, step } = view;
  part("hardware-card").hidden = !run.header.witness;
  const { tlbs, caches } = machine.simulated(step.time) ?? { tlbs: [], caches: [] };
  /** @param {number | null} processor */
  const of = (processor) => (processor !== null && processorsOf(run) > 1 ? ` of processor ${processor}` : "");
  fill(
    part("real-tlb"),
    ...tlbs.flatMap(({ processor, size, used, entries }) => [
      el("h3", `TLB${of(processor)}`, el("small", `${grouped(used)} of ${grouped(size)} entries`)),
      addressTable(view, entries, "tag", ({ asid }) => (asid === null ? "global" : `ASID ${asid}`)),
    ]),
    tlbs.length === 0 && el("p.empty", "Nothing has been simulated yet."),
  );
  fill(
    part("real-caches"),
    ...caches.flatMap(({ name, processor, sets, ways, line_bytes, shares, pages }) => {
      const owners = shares.map(
        (it) => `${it.guest === null ? "hypervisor" : guestName(run, it.guest)} ${linesOf(it)}`,
      );
      return [
        el(
          "h3",
          name + of(processor),
          el("small", `${grouped(sets)} sets, ${ways} ways, ${line_bytes} bytes`),
        ),
        el("p.empty", owners.length ? `Lines: ${owners.join(", ")}` : "Empty"),
        addressTable(view, pages, "lines", linesOf),
      ];
    }),
  );
}
