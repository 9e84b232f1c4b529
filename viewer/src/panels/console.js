// What has been printed so far, and the scenario's lines.

import { button, el, fill, part, tinted, when } from "../dom.js";
import { comparison } from "../marks.js";
import { guestName } from "../words.js";

const MOST_LINES = 40;

/** @param {View} view */
export function drawConsole(view) {
  const { run, steps, step: current } = view;
  const rows = [];
  for (let at = current.number, marker; at >= 0 && rows.length < MOST_LINES; at--) {
    const step = steps[at];
    /** @type {(shape: string, who: string, text: string) => HTMLElement} */
    const row = (shape, who, text) =>
      button(
        `said.${shape}${when(step === current, "changed")}`,
        () => view.go(step),
        el("b", who),
        el("span", text),
      );
    if (step.text !== undefined)
      rows.push(tinted(row(step.kind, guestName(run, step.guest), step.text), step.guest));
    if (step.marker && step.marker !== marker) {
      marker = step.marker;
      rows.push(
        row(
          `scripted${when(marker.failed, "broken")}`,
          `line ${marker.line}`,
          marker.failed
            ? `${marker.text}: ✗ ${comparison(marker)}`
            : marker.text + (marker.outcome === "ok" ? "" : ` => ${marker.outcome}`),
        ),
      );
    }
  }
  const box = part("console");
  fill(box, ...rows.reverse(), rows.length === 0 && el("p.empty", "Nothing yet."));
  box.scrollTop = box.scrollHeight;
}
