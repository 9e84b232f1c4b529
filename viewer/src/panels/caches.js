// The model's TLB and cache. The real ones cannot be read.

import { button, el, fill, part, when } from "../dom.js";
import { grouped, shownValue } from "../numbers.js";
import { guestName } from "../words.js";

const MOST_ENTRIES = 12;

/** @type {(view: View, which: "tlb" | "cache", title: string) => void} */
function drawEntries(view, which, title) {
  const { run, machine, step, path } = view;
  const all = machine.model(which, step.time);
  // The one for the chosen address, then the newest.
  const chosen = all.findLastIndex(({ entry }) => entry.ma === path.ma && entry.va === path.va);
  const shown = [
    all[chosen] ?? [],
    all
      .filter((_, at) => at !== chosen)
      .slice(-MOST_ENTRIES)
      .reverse(),
  ].flat();
  const last = which === "cache" ? "value" : run.header.policy === "tagged" && "tag";
  const rows = shown.map(({ entry: { table, va, ma, value }, time }) => {
    const guest = machine.owner(table ?? ma ?? "0", step.time)?.guest ?? step.focus.guest;
    return el(
      `tr${when(time >= step.from, "changed")}`,
      el(
        "td",
        button("link", () => view.pick({ guest, va }), va),
      ),
      el("td", ma),
      last && el("td", value ? shownValue(value) : `${guestName(run, guest)}, ${table}`),
    );
  });
  const size = all.length ? `${grouped(all.length)} ${all.length === 1 ? "entry" : "entries"}` : "empty";
  fill(
    part(which),
    el("h3", title, el("small", size, shown.length < all.length && `, ${shown.length} shown`)),
    rows.length > 0 && el("table", el("tr", el("th", "va"), el("th", "ma"), last && el("th", last)), ...rows),
  );
}

/** @param {View} view */
export function drawCaches(view) {
  part("unseen").hidden = view.machine.seesAccesses;
  drawEntries(view, "tlb", "TLB");
  drawEntries(view, "cache", view.run.header.policy === "tagged" ? "Cache (VIPT)" : "Cache (VIVT)");
}
