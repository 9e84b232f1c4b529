// The current step, said in a sentence.

import { el, fill, part, withCode } from "../dom.js";
import { comparison, isJudged } from "../marks.js";
import { counted } from "../numbers.js";
import { processorsOf } from "../system.js";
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
  const [first, ...rest] = violation.detail.split("\n");
  return el(
    "div.violation",
    el("p", el("b", "✗ Violation of ", el("code", violation.rule)), ": ", ...withCode(`${first}.`)),
    ...rest.map((line) => el("p", ...withCode(line))),
    witness && el("p", el("b", "Witness: "), ...withCode(witness)),
  );
}

/** It gives the reason unless `remark` has. @type {(marker: Marker, remark: string) => HTMLElement} */
const failure = (marker, remark) =>
  el(
    "div.violation.failure",
    el("p", el("b", `✗ Line ${marker.line} failed`), ": ", ...withCode(`${comparison(marker)}.`)),
    marker.reason &&
      !remark.includes(marker.reason) &&
      el("p", el("b", "Why it is refused: "), ...withCode(`${marker.reason}.`)),
  );

/** An access that worked though the tables forbid it: only a faulty run has one. @param {View} view */
function isStale({ machine, step: { action, time } }) {
  if (!action || action.error || !["read", "write"].includes(action.name)) return false;
  return machine.roots(action.guest, time) !== null && follow(machine, action, time).ma === null;
}

/** @param {View} view */
export function drawStory(view) {
  const { run, step, failures } = view;
  const { action, marker, violation } = step;
  const [sentence, remark] = tell(run, step);
  const { state, short } = judge(view);
  fill(part("sentence"), ...withCode(sentence));
  fill(part("remark"), ...withCode(isStale(view) ? STALE : remark));
  // A sound hypervisor is no pass for the scenario, so only one of the two is ever in colour.
  const isOvershadowed = failures.length > 0 && state === "holds";
  fill(
    part("verdict"),
    failures.length > 0 &&
      el("div.broken", `✗ The scenario failed: ${counted(failures.length, "wrong line")}`),
    isOvershadowed ? el("small", short) : el(`span.${state}`, `${SIGNS[state]} ${short}`),
  );
  fill(
    part("origin"),
    action &&
      el(
        "div",
        "model action ",
        el("code", action.name),
        processorsOf(run) > 1 && ` on processor ${step.processor}`,
      ),
    marker && el("div", `line ${marker.line} `, el("code", `${marker.text} => ${marker.outcome}`)),
    marker && isJudged(marker) && !marker.failed && el("div", `✓ ${comparison(marker)}`),
  );
  fill(part("violation"), marker?.failed && failure(marker, remark), violation && report(run, violation));
}
