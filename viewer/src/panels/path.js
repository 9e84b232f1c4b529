// The path va → pa → ma, level by level.

import { button, el, field, fill, part, tinted, titled, when, withCode, witnessMark } from "../dom.js";
import { indexAt } from "../machine.js";
import { hex, pageOf, shownValue } from "../numbers.js";
import { waysTo } from "../walk.js";
import { ROLES, guestName } from "../words.js";

/** @typedef {import("../walk.js").Walk} Walk */
/** @typedef {import("../walk.js").Visit} Visit */

const MOST_WAYS = 4;
const SPACES = {
  va: "virtual: the program's",
  pa: "guest-physical: the guest's",
  ma: "machine: real memory",
};

/** @type {(view: View, space: "va" | "pa" | "ma", ...more: import("../dom.js").Child[]) => HTMLElement} */
function station(view, space, ...more) {
  const witness = view.step.violation?.[space];
  const address = view.path[space];
  const marked = address && witness && pageOf(address) === pageOf(witness);
  const box = el(
    `div.station${when(!address, "absent")}${when(marked, "witness")}`,
    el("div", el("b", space), marked && witnessMark()),
    el("code.address", address ?? "none"),
    el("small", SPACES[space]),
    ...more,
  );
  box.id = space;
  return box;
}

/** @type {(name: string, walk: Walk | null) => HTMLElement} */
const arrow = (name, walk) =>
  el(
    `div.arrow${when(!walk?.result, "stopped")}`,
    el("span", name),
    el("i"),
    el("span", walk && !walk.result && "fault"),
  );

/** @type {(view: View, visit: Visit) => HTMLElement} */
function levelRow({ step }, { level, index, value, kind, space, output, traits, table, time }) {
  const changed = time >= step.from;
  const meaning =
    kind === "invalid"
      ? "invalid: the walk stops here"
      : `${kind === "table" ? "next table" : kind} at ${space} ${hex(output)}`;
  const raw = el("code.raw", `0x${value.toString(16).padStart(16, "0")}`);
  return el(
    `li.${kind}${when(changed, "changed")}`,
    el("span.slot", el("small", `level ${level}`), el("b", `[${index}]`)),
    el(
      "div",
      el("div", ...withCode(meaning), changed && el("span.mark", "just written")),
      table ? titled(raw, `The descriptor, in the table at ma ${table}`) : raw,
      traits.length > 0 && el("small.traits", traits.join(" · ")),
    ),
  );
}

/** The address, cut into the three indexes and the offset. @param {Walk} walk */
function addressFields(walk) {
  const address = BigInt(walk.address);
  /** @type {(value: string, name: string, bits: string) => HTMLElement} */
  const piece = (value, name, bits) =>
    titled(el("span", el("small", name), el("b", value)), `Bits ${bits} of the address`);
  const indexes = ["38 to 30", "29 to 21", "20 to 12"].map((bits, at) =>
    piece(`[${indexAt(address, at + 1)}]`, `level ${at + 1}`, bits),
  );
  return el(
    "div.fields",
    el("span", el("code", walk.regime === "stage2" ? "pa =" : "va =")),
    ...indexes,
    piece(hex(address & 0xfffn), "offset", "11 to 0"),
  );
}

/** @type {(view: View, walk: Walk) => string} */
function startOf({ path }, { regime, root }) {
  if (regime === "reserved") return "A reserved va: EL2's own tables lead straight to an ma.";
  if (regime === "stage2") return `VTTBR_EL2, VMID ${path.roots?.vmid}: first table at ma ${root}`;
  return `${regime === "lower" ? `TTBR0_EL1, ASID ${path.roots?.asid}` : "TTBR1_EL1"}: first table at ma ${root}`;
}

/** @type {(view: View, title: string, whose: string, walk: Walk | null, otherwise: string) => HTMLElement} */
function stage(view, title, whose, walk, otherwise) {
  const heading = el("h3", title, el("small", whose));
  if (!walk) return el("div.stage", heading, el("p.empty", otherwise));
  const rows = walk.visits.map((visit) => levelRow(view, visit));
  return el(
    "div.stage",
    heading,
    addressFields(walk),
    el("small.start", ...withCode(startOf(view, walk))),
    el("ol.levels", ...rows),
  );
}

/** Why stage 1 and stage 2 have no walk, if they have none. @type {(view: View) => [string, string]} */
function excuses({ run, focus, path, step }) {
  if (!path.roots) {
    const why =
      step.time < 0 || run.header.build === "release"
        ? "The trace has no tables."
        : "This guest has ended, and its tables are gone.";
    return [why, why];
  }
  const unmodified = run.header.guests[focus.guest]?.kind === "unmodified";
  const first = path.va
    ? "This va lies in neither half of the address space."
    : "Not used: this path starts from a pa.";
  const second = path.pa ? "This pa is beyond what stage 2 translates." : "Not reached: stage 1 gave no pa.";
  return [
    unmodified ? "An unmodified guest's stage 1 is its own affair, and is not traced." : first,
    path.stage1?.regime === "reserved" ? "Not used." : second,
  ];
}

/** Every address that leads to the frame: more than one guest here is a breach. @type {(view: View, ma: Hex) => HTMLElement[]} */
function otherWays(view, ma) {
  const { run, machine, step } = view;
  return waysTo(machine, { ma }, step.time, MOST_WAYS).map(({ guest, pa }) => {
    const vas = waysTo(machine, { guest, pa: pa ?? "0" }, step.time, MOST_WAYS + 1);
    const links = vas.slice(0, MOST_WAYS).map((way) => button("link", () => view.pick(way), `va ${way.va}`));
    const way = el(
      "span.way",
      el("b", guestName(run, guest)),
      ...links,
      vas.length > MOST_WAYS && "…",
      vas.length > 0 && "→",
      button("link", () => view.pick({ guest, pa }), `pa ${pa}`),
    );
    return tinted(way, guest);
  });
}

/** @type {(view: View, ma: Hex) => import("../dom.js").Child[]} */
function aboutFrame(view, ma) {
  const { run, machine, step } = view;
  const [owner, value, ways] = [
    machine.owner(ma, step.time),
    machine.value(ma, step.time),
    otherWays(view, ma),
  ];
  const what = !owner
    ? "is outside RAM"
    : owner.guest === null
      ? owner.role === "free"
        ? "is free"
        : "is the hypervisor's"
      : `belongs to ${guestName(run, owner.guest)}: ${ROLES[owner.role]}`;
  const foreign = view.path.stage2 && owner?.guest !== view.focus.guest;
  const text = `The frame ${what}${value && owner?.role !== "free" ? `, last seen holding ${shownValue(value)}` : ""}.`;
  return [
    el("span", ...withCode(text)),
    foreign && el("span.mark.bad", `✗ not a frame of ${guestName(run, view.focus.guest)}`),
    ways.length > 0 && el("span.ways", "Mapped by", ...ways),
  ];
}

/** @param {View} view */
export function drawPath(view) {
  const { run, focus, path } = view;
  field("guest").value = String(focus.guest);
  if (document.activeElement !== part("address")) {
    field("space").value = focus.va ? "va" : "pa";
    field("address").value = focus.va ?? focus.pa ?? "";
    field("address").setCustomValidity("");
  }
  const [first, second] = excuses(view);
  const chain = [
    station(view, "va"),
    arrow("stage 1", path.stage1),
    station(view, "pa"),
    arrow("stage 2", path.stage2),
    station(view, "ma"),
  ];
  fill(tinted(part("chain"), focus.guest), ...chain);
  fill(
    tinted(part("stages"), focus.guest),
    stage(view, "Stage 1", `the page table of ${guestName(run, focus.guest)}`, path.stage1, first),
    stage(view, "Stage 2", "the hypervisor's table for it (p2m)", path.stage2, second),
  );
  const frameOwner = path.ma && view.machine.owner(path.ma, view.step.time);
  if (frameOwner) tinted(part("ma"), frameOwner.guest);
  fill(part("frame"), ...(path.ma ? aboutFrame(view, path.ma) : []));
}
