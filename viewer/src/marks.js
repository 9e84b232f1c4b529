// What a scenario's lines expected, against what they gave.

/** The lines that have a verdict. A trace from the shell, or an old one, may have none. @param {Run} run */
export function marksOf(run) {
  const judged = run.items.flatMap(({ marker }) => (marker && isJudged(marker) ? [marker] : []));
  return { judged: judged.length, failed: judged.filter((marker) => marker.failed).length };
}

/** @param {Marker} marker */
export const isJudged = (marker) => Boolean(marker.failed ?? marker.expected);

/** @param {Marker} marker */
export function comparison({ expected, outcome, model }) {
  const actual = model ? `${outcome} on the machine, ${model} on the model` : outcome;
  return `${expected ? `expected ${expected}, ` : ""}actual ${actual}`;
}
