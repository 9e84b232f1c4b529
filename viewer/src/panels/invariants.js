// The model's invariants, and what the audit says of them at this step.

import { el, fill, part } from "../dom.js";
import { finderOf } from "../words.js";

/** @typedef {{state: "holds" | "broken" | "unknown", short: string, long: string}} Judgement */

/** @type {(view: View) => Judgement} */
export function judge({ run, machine, step, steps, invariants }) {
  const all = `All ${invariants.length} invariants hold`;
  if (step.violation) {
    return {
      state: "broken",
      short: `${step.violation.rule} is broken`,
      long: `The ${finderOf(step.violation)} stops at the first broken rule, and gives no verdict on the others.`,
    };
  }
  if (run.header.audit === "off")
    return {
      state: "unknown",
      short: "Not checked",
      long: `The audit was off in this run: ${run.header.witness ? "only the witness judged it" : "nothing was checked"}.`,
    };
  // Output and endings change no state, so the verdict on the action before them stands.
  let changed = step;
  while (!changed.action && !changed.violation && changed.number > 0) changed = steps[changed.number - 1];
  if (!changed.violation && machine.lastAudit > changed.time) {
    return {
      state: "holds",
      short: all,
      long: "They hold on the model, and the audit's next comparison found the machine to agree with it.",
    };
  }
  if (changed.action && machine.lastAction > changed.time) {
    return {
      state: "holds",
      short: `${all} on the model`,
      long: "They hold on the model. No later comparison with the machine passed.",
    };
  }
  return {
    state: "unknown",
    short: "No verdict",
    long: "The trace has no verdict of the audit's on this step.",
  };
}

export const SIGNS = { holds: "✓", broken: "✗", unknown: "–" };
const VERDICTS = { holds: "holds", broken: "broken", unknown: "not checked" };

/** @param {View} view */
export function drawInvariants(view) {
  const { state, long } = judge(view);
  const { violation } = view.step;
  const rules = [...view.invariants];
  if (violation && !rules.some(([name]) => name === violation.rule)) {
    rules.unshift([
      violation.rule,
      `a rule of the ${finderOf(violation)}'s own: ${violation.detail.split("\n")[0]}`,
    ]);
  }
  const items = rules.map(([name, statement]) => {
    const own = violation && violation.rule !== name ? "unknown" : state;
    const sign = el("span.sign", SIGNS[own]);
    Object.assign(sign, { role: "img", ariaLabel: VERDICTS[own] });
    return el(`li.${own}`, sign, el("code", name), el("small", statement));
  });
  fill(part("invariants-note"), long);
  fill(part("invariants"), ...items);
}
