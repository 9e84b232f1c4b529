// The model's TLBs and caches.

import { button, el, fill, part, when } from "../dom.js";
import { grouped, shownValue } from "../numbers.js";
import { isTagged, processorsOf } from "../system.js";
import { guestName } from "../words.js";

const MOST_ENTRIES = 12;

/** @type {(view: View, which: "tlb" | "cache", title: string, processor: number) => (HTMLElement | false)[]} */
function entriesOf(view, which, title, processor) {
  const { run, machine, step, path } = view;
  const all = machine.model(which, step.time, processor);
  // The one for the chosen address, then the newest.
  const chosen = all.findLastIndex(({ entry }) => entry.ma === path.ma && entry.va === path.va);
  const shown = [
    all[chosen] ?? [],
    all
      .filter((_, at) => at !== chosen)
      .slice(-MOST_ENTRIES)
      .reverse(),
  ].flat();
  const last = which === "cache" ? "value" : isTagged(run) && "tag";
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
  return [
    el("h3", title, el("small", size, shown.length < all.length && `, ${shown.length} shown`)),
    rows.length > 0 && el("table", el("tr", el("th", "va"), el("th", "ma"), last && el("th", last)), ...rows),
  ];
}

/** @param {View} view */
export function drawCaches(view) {
  part("unseen").hidden = view.machine.seesAccesses;
  const count = processorsOf(view.run);
  /** @type {(which: "tlb" | "cache", title: string) => (HTMLElement | false)[]} */
  const onEach = (which, title) =>
    Array.from({ length: count }, (_, it) =>
      entriesOf(view, which, count > 1 ? `${title} of processor ${it}` : title, it),
    ).flat();
  fill(part("tlb"), ...onEach("tlb", "TLB"));
  fill(
    part("cache"),
    ...(isTagged(view.run) ? entriesOf(view, "cache", "Cache (VIPT)", 0) : onEach("cache", "Cache (VIVT)")),
  );
}
