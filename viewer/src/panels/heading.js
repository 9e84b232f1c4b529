// What holds for a whole run: its name, its settings, and how it ended.

import { button, el, field, fill, part, titled, visible } from "../dom.js";

/** @type {(text: string, value: number) => HTMLOptionElement} */
const option = (text, value) => new Option(visible(text), String(value));

/** @param {Run} run */
const fileOf = (run) => run.header.source.replace(/^\S*\//, "");

/** @type {(runs: Run[], current: number) => void} */
export function listRuns(runs, current) {
  /** @param {Run} run */
  const fate = (run) =>
    run.verdict === "violation" ? " ✗ violation" : run.cut === null ? "" : " (cut short)";
  for (const [at, run] of runs.entries())
    part("runs").append(option(`${at + 1} of ${runs.length}: ${fileOf(run)}${fate(run)}`, at));
  field("runs").value = String(current);
  part("runs").hidden = runs.length === 1;
  part("source").hidden = runs.length > 1;
}

/** @type {(run: Run, number: number, violation: Step | undefined, go: (step: Step) => void) => void} */
export function drawHeading(run, number, violation, go) {
  const { source, build, policy, audit, cpu, fault, guests } = run.header;
  document.title = `${visible(fileOf(run))} · Tabique`;
  fill(titled(part("source"), source), fileOf(run));
  field("runs").value = String(number);
  fill(part("guest"), ...guests.map(({ name }, at) => option(name, at)));

  /** @type {(name: string, value: string) => HTMLElement} */
  const fact = (name, value) => el("span", `${name} `, el("b", value));
  fill(part("facts"), fact("policy", policy), fact("audit", audit), fact("cpu", cpu));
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
    violation && button("notice.bad", () => go(violation), `✗ Violation at step ${violation.number}`),
  );
}
