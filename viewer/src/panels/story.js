// The current step, said in a sentence.

import { el, fill, part, withCode } from "../dom.js";
import { follow } from "../walk.js";
import { guestName, tell } from "../words.js";
import { SIGNS, judge } from "./invariants.js";

const STALE = "The tables do not map this va. The access can only have gone through a stale TLB entry.";

/** @type {(run: Run, violation: Violation) => HTMLElement} */
function report(run, violation) {
  const addresses = /** @type {const} */ (["va", "pa", "ma"]).map(
    (space) => violation[space] && `${space} ${violation[space]}`,
  );
  const witness = [violation.guest !== null && `guest ${guestName(run, violation.guest)}`, ...addresses]
    .filter(Boolean)
    .join(", ");
  return el(
    "div.violation",
    el(
      "p",
      el("b", "✗ Violation of ", el("code", violation.rule)),
      ": ",
      ...withCode(`${violation.detail}.`),
    ),
    witness && el("p", el("b", "Witness: "), ...withCode(witness)),
  );
}

/** An access that worked though the tables forbid it: only a faulty run has one. @param {View} view */
function isStale({ machine, step: { action, time } }) {
  if (!action || action.error || !["read", "write"].includes(action.name)) return false;
  return machine.roots(action.guest, time) !== null && follow(machine, action, time).ma === null;
}

/** @param {View} view */
export function drawStory(view) {
  const { run, step } = view;
  const { action, marker, violation } = step;
  const [sentence, remark] = tell(run, step);
  const { state, short } = judge(view);
  fill(part("sentence"), ...withCode(sentence));
  fill(part("remark"), ...withCode(isStale(view) ? STALE : remark));
  fill(part("verdict"), el(`span.${state}`, `${SIGNS[state]} ${short}`));
  fill(
    part("origin"),
    action && el("div", "model action ", el("code", action.name)),
    marker && el("div", `line ${marker.line} `, el("code", `${marker.text} => ${marker.outcome}`)),
  );
  fill(part("violation"), violation && report(run, violation));
}
