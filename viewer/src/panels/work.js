// What the machine did for the current step, in order.

import { el, fill, part, when, withCode } from "../dom.js";
import { counted, hex, shownValue } from "../numbers.js";
import { decode } from "../walk.js";
import { ROLES, guestName } from "../words.js";

const MOST_WORK = 200;
const INSTRUCTIONS = [
  ["DC ZVA", "zero the frame"],
  ["DC CIVAC", "clean it out of the cache"],
  ["DC CISW", "empty a data cache"],
  ["IC IALLU", "empty the instruction cache"],
  ["TLBI VAE1", "drop this va from the TLB"],
  ["TLBI ASIDE1", "drop this ASID from the TLB"],
  ["TLBI IPAS2E1", "drop this pa from the TLB"],
  ["TLBI VMALLE1", "drop the guest's va entries"],
  ["TLBI VMALLS12E1", "drop all the guest's entries"],
  ["TLBI ALLE1", "empty the TLB"],
  ["DSB ISHST", "make the stores visible"],
  ["DSB ISH", "wait until that is done"],
  ["ISB", "let the change take effect"],
];

/** What was done, and what it means. @type {(run: Run, item: Item) => [string, string] | null} */
function describeWork(run, { maintenance, descriptor, owner, roots, value }) {
  if (maintenance) {
    const { instruction, operand } = maintenance;
    return [
      `${instruction} ${operand ?? ""}`,
      INSTRUCTIONS.find(([name]) => instruction.startsWith(name))?.[1] ?? "",
    ];
  }
  if (descriptor) {
    const { regime, level, address } = descriptor;
    const { kind, space, output } = decode(regime, level, BigInt(descriptor.value));
    const [stage, input] = regime === "stage2" ? [2, "pa"] : [1, "va"];
    return [
      `stage ${stage}, level ${level}`,
      `${input} ${address} → ${kind === "invalid" ? kind : `${kind === "table" ? "table" : space} ${hex(output)}`}`,
    ];
  }
  if (owner) {
    const whose = owner.guest === null ? "" : `${guestName(run, owner.guest)}, `;
    return [
      `frame ${owner.ma}`,
      `now ${whose}${ROLES[owner.role]}${owner.pages > 1 ? `, ${counted(owner.pages, "frame")}` : ""}`,
    ];
  }
  if (roots) return ["TTBR0_EL1", `table at ma ${roots.lower}, ASID ${roots.asid}`];
  return value ? [`frame ${value.ma}`, `holds ${shownValue(value.value)}`] : null;
}

/** @param {View} view */
export function drawWork({ run, step }) {
  const work = run.items
    .slice(step.from, step.time + 1)
    .filter((it) => it.maintenance ?? it.descriptor ?? it.owner ?? it.roots ?? it.value);
  const rows = work.slice(0, MOST_WORK).map((item) => {
    const [what, meaning] = describeWork(run, item) ?? ["", ""];
    return el(
      `li${when(/^[DI]SB/.test(what), "barrier")}${when(item.descriptor ?? item.owner, "edit")}`,
      el("code", what),
      el("span", ...withCode(meaning)),
    );
  });
  fill(
    part("work"),
    ...rows,
    work.length > rows.length && el("li.empty", `and ${counted(work.length - rows.length, "more event")}`),
    work.length === 0 && el("li.empty", "The trace shows no change to a table, and no maintenance."),
  );
}
