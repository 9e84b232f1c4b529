// Machine memory: a row for each stretch of frames with one owner and one type.

import { button, el, fill, part, reveal, tinted, titled, when, witnessMark } from "../dom.js";
import { PAGE, counted, grouped, hex, lastUpTo, pageOf } from "../numbers.js";
import { waysTo } from "../walk.js";
import { ROLES, guestName } from "../words.js";

/** @typedef {import("../machine.js").Stretch} Stretch */

const MOST_ROWS = 40;
/** A longer stretch is drawn as one bar. */
const MOST_SQUARES = 7;

/** Gives the frame at `address` a stretch of its own. @type {(stretches: Stretch[], address: number) => void} */
function isolate(stretches, address) {
  const at = lastUpTo(stretches, (it) => it.start, address);
  const whole = stretches[at];
  const before = whole ? (address - whole.start) / PAGE : 0;
  if (!whole || before >= whole.pages) return;
  const pieces = [
    [whole.start, before],
    [address, 1],
    [address + PAGE, whole.pages - before - 1],
  ];
  stretches.splice(
    at,
    1,
    ...pieces.filter(([, pages]) => pages > 0).map(([start, pages]) => ({ ...whole, start, pages })),
  );
}

/** Shows a path that ends at this frame, if there is one. @type {(view: View, ma: Hex) => void} */
function pickFrame({ machine, step, pick }, ma) {
  const [way] = waysTo(machine, { ma }, step.time, 1);
  if (way?.pa) pick(waysTo(machine, { guest: way.guest, pa: way.pa }, step.time, 1)[0] ?? way);
}

/** @type {(view: View, stretch: Stretch, here: boolean, witness: boolean) => HTMLElement} */
function stretchRow(view, { start, pages, guest, role }, here, witness) {
  const long = pages > MOST_SQUARES;
  const squares = Array.from({ length: long ? 1 : pages }, (_, at) => {
    const [square, ma] = [el(`i.frame.${role}${when(long, "long")}`), hex(start + at * PAGE)];
    square.addEventListener("click", () => pickFrame(view, ma));
    return titled(square, long ? `${counted(pages, "frame")} from ma ${ma}` : `ma ${ma}`);
  });
  const row = el(
    `div.stretch.is-${role}${when(here, "here")}${when(witness, "witness")}`,
    el("code", hex(start)),
    el("span.frames", ...squares),
    el("span.whose", guest !== null && el("b", guestName(view.run, guest)), ROLES[role]),
    witness ? witnessMark() : here ? el("span.mark", "◀ ma") : el("span.count", grouped(pages)),
  );
  return tinted(row, guest);
}

/** @type {(view: View, centre?: number) => void} */
export function drawMemory(view, centre) {
  const { machine, step, path, focus } = view;
  const stretches = machine.memory(step.time);
  const freed = view.run.items.slice(step.from, step.time + 1).find((item) => item.owner)?.owner?.ma;
  const [here, witness, changed] = [path.ma, step.violation?.ma, freed].map((ma) =>
    ma ? Number(pageOf(ma)) : NaN,
  );
  for (const address of [here, witness].filter(Number.isFinite)) isolate(stretches, address);

  const interest = [witness, here, changed].find(Number.isFinite);
  centre ??=
    interest === undefined
      ? stretches.findIndex((it) => it.guest === focus.guest)
      : lastUpTo(stretches, (it) => it.start, interest);
  const first = Math.max(0, Math.min(centre - MOST_ROWS / 2, stretches.length - MOST_ROWS));
  const rows = stretches
    .slice(first, first + MOST_ROWS)
    .map((it) => stretchRow(view, it, it.start === here, it.start === witness));
  const after = stretches.length - first - rows.length;
  const box = part("memory");
  fill(
    box,
    first > 0 && button("link", () => drawMemory(view, first - 1), `${counted(first, "row")} before`),
    ...rows,
    after > 0 && button("link", () => drawMemory(view, first + MOST_ROWS), `${counted(after, "row")} after`),
    rows.length === 0 && el("p.empty", "The trace does not describe memory."),
  );
  reveal(box, rows[centre - first] ?? null);
}
