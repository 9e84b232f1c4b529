// A lane for each guest, with the steps around the current one.

import { button, el, field, fill, part, reveal, tinted, titled, when } from "../dom.js";
import { comparison, isJudged } from "../marks.js";
import { grouped, lastUpTo } from "../numbers.js";
import { processorsOf } from "../system.js";
import { guestName, label, tell } from "../words.js";

const COLUMN_PX = 74;
const NAMES_PX = 196;

/** @type {(view: View, step: Step) => HTMLElement} */
function chip(view, step) {
  const refused = step.action?.error;
  const shape = `chip${when(step.routine, "routine")}${when(refused, "refused")}${when(step.violation ?? step.failed, "bad")}${when(step.number > view.step.number, "ahead")}`;
  const sign = (step.violation ?? step.failed) ? "✗ " : refused && "⊘ ";
  const processor = step.action && processorsOf(view.run) > 1 && el("span.processor", String(step.processor));
  const element = button(shape, () => view.go(step), processor, sign, label(step));
  element.tabIndex = -1;
  if (step === view.step) element.setAttribute("aria-current", "step");
  return titled(element, `Step ${step.number}: ${tell(view.run, step).join(" ")}`);
}

/** @param {Marker} marker */
function lineMark(marker) {
  if (!isJudged(marker)) return titled(el("span.line", `line ${marker.line}`), marker.text);
  const mark = el(
    `span.line${when(marker.failed, "broken")}`,
    `${marker.failed ? "✗" : "✓"} line ${marker.line}`,
  );
  return titled(mark, `${marker.text}: ${comparison(marker)}`);
}

/** @param {View} view */
export function drawTimeline(view) {
  const { run, stops, step, steps } = view;
  const box = part("lanes");
  const columns = Math.max(3, Math.floor((box.clientWidth - NAMES_PX) / COLUMN_PX));
  const here = lastUpTo(stops, (stop) => stop.number, step.number);
  const first = Math.max(0, Math.min(here - (columns >> 1), stops.length - columns));
  const shown = stops.slice(first, first + columns);
  part("timeline").style.setProperty("--columns", String(columns));

  /** @type {(element: HTMLElement, at: number) => HTMLElement} */
  const placed = (element, at) => {
    element.style.gridColumn = String(at + 2);
    return element;
  };
  const lanes = run.header.guests.map(({ kind }, guest) => {
    const name = el("span.name", el("i.swatch"), el("b", guestName(run, guest)), el("small", kind));
    const chips = shown.flatMap((stop, at) => (stop.guest === guest ? [placed(chip(view, stop), at)] : []));
    return tinted(el("div.lane", titled(name, guestName(run, guest)), ...chips), guest);
  });
  fill(box, ...lanes);
  reveal(box, lanes[step.guest ?? -1] ?? null);

  // The machine's own steps share a row with the scenario's line numbers.
  const marks = shown.map((stop, at) => {
    if (stop.guest === null) return placed(chip(view, stop), at);
    const { marker } = stop;
    return marker && marker !== shown[at - 1]?.marker && placed(lineMark(marker), at);
  });
  fill(tinted(part("ruler"), null), el("span.name", el("small", "machine")), ...marks);

  Object.assign(field("seek"), { max: stops.length - 1, value: here });
  fill(part("position"), "step ", el("b", grouped(step.number)), ` of ${grouped(steps.length - 1)}`);
}
