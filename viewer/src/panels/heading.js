// What holds for a whole run: its name, its settings, and how it ended.

import { button, el, field, fill, part, titled, visible } from "../dom.js";
import { comparison, marksOf } from "../marks.js";
import { counted } from "../numbers.js";
import { processorsOf } from "../system.js";

/** After one wrong line, many more tend to follow from it. */
const MOST_FAILURES = 3;

/** @type {(text: string, value: number) => HTMLOptionElement} */
const option = (text, value) => new Option(visible(text), String(value));

/** @param {Run} run */
const fileOf = (run) => run.header.source.replace(/^\S*\//, "");

/** @type {(runs: Run[], current: number) => void} */
export function listRuns(runs, current) {
  /** @param {Run} run */
  const fate = (run) => {
    if (run.verdict === "violation") return " ✗ violation";
    return marksOf(run).failed > 0 ? " ✗ failed" : run.cut === null ? "" : " (cut short)";
  };
  for (const [at, run] of runs.entries())
    part("runs").append(option(`${at + 1} of ${runs.length}: ${fileOf(run)}${fate(run)}`, at));
  field("runs").value = String(current);
  part("runs").hidden = runs.length === 1;
  part("source").hidden = runs.length > 1;
}

/** The scenario's result, and a way to each of its first failures. @type {(run: Run, failures: Step[], go: (step: Step) => void) => HTMLElement[]} */
function scenarioNotices(run, failures, go) {
  const { judged, failed } = marksOf(run);
  if (failed === 0) {
    const isWhole = judged > 0 && run.verdict !== null && typeof run.verdict === "object";
    return isWhole ? [el("span.notice.good", `✓ ${counted(judged, "line")} as expected`)] : [];
  }
  const each = failures.slice(0, MOST_FAILURES).flatMap((step) => {
    const { marker } = step;
    return marker ? [button("notice.bad", () => go(step), `line ${marker.line}: ${comparison(marker)}`)] : [];
  });
  return [el("span.notice.bad", `✗ ${failed} of ${counted(judged, "line")} failed`), ...each];
}

/** @type {(run: Run, number: number, steps: {violation?: Step, failures: Step[]}, go: (step: Step) => void) => void} */
export function drawHeading(run, number, { violation, failures }, go) {
  const { source, build, policy, audit, cpu, fault, guests, witness } = run.header;
  document.title = `${visible(fileOf(run))} · Tabique`;
  fill(titled(part("source"), source), fileOf(run));
  field("runs").value = String(number);
  fill(part("guest"), ...guests.map(({ name }, at) => option(name, at)));

  /** @type {(name: string, value: string) => HTMLElement} */
  const fact = (name, value) => el("span", `${name} `, el("b", value));
  fill(
    part("facts"),
    fact(
      "policy",
      [policy, ...guests.flatMap((it) => (it.policy ? [`${it.name}: ${it.policy}`] : []))].join(", "),
    ),
    fact("audit", audit),
    witness && fact("witness", "on"),
    fact("cpu", cpu),
    processorsOf(run) > 1 && fact("processors", String(processorsOf(run))),
  );
  fill(
    part("notices"),
    fault && el("span.notice", "Injected bug ", el("b", fault), run.bug && `: ${run.bug}.`),
    build === "release" &&
      el(
        "span.notice",
        el("b", "Release build"),
        ": it reports no actions, tables or memory. Trace without --release to see them.",
      ),
    run.cut !== null && el("span.notice", el("b", "This trace was cut short"), `: ${run.cut}.`),
    ...scenarioNotices(run, failures, go),
    violation && button("notice.bad", () => go(violation), `✗ Violation at step ${violation.number}`),
  );
}
