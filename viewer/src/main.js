// Holds where the reader is, and turns keys and clicks into moves.

import { field, part } from "./dom.js";
import { Machine } from "./machine.js";
import { lastUpTo, parseAddress } from "./numbers.js";
import { drawCaches } from "./panels/caches.js";
import { drawConsole } from "./panels/console.js";
import { drawHardware } from "./panels/hardware.js";
import { drawHeading, listRuns } from "./panels/heading.js";
import { drawInvariants } from "./panels/invariants.js";
import { drawMemory } from "./panels/memory.js";
import { drawPath } from "./panels/path.js";
import { drawStory } from "./panels/story.js";
import { drawTimeline } from "./panels/timeline.js";
import { drawWork } from "./panels/work.js";
import { readPlace, writePlace } from "./place.js";
import { stepsOf } from "./steps.js";
import { follow } from "./walk.js";

const PANELS = [
  drawTimeline,
  drawStory,
  drawPath,
  drawMemory,
  drawWork,
  drawCaches,
  drawHardware,
  drawConsole,
  drawInvariants,
];
/** Browsers refuse a page that rewrites its URL as fast as a held key repeats. */
const URL_DELAY_MS = 200;

/** @type {Data} */
const data = JSON.parse(part("data").textContent ?? "");
let place = readPlace(location.hash);
let opened = openRun();
let urlTimer = 0;

function openRun() {
  place.run = Math.min(place.run, data.runs.length - 1);
  const run = data.runs[place.run];
  const steps = stepsOf(run);
  const violation = steps.find((step) => step.violation);
  const failures = steps.filter((step) => step.failed);
  drawHeading(run, place.run, { violation, failures }, go);
  return {
    run,
    steps,
    violation,
    failures,
    notable: steps.filter((step) => !step.routine),
    machine: new Machine(run),
  };
}

const currentStops = () => (field("routine").checked ? opened.steps : opened.notable);

function draw() {
  const { run, steps, machine } = opened;
  place.step = Math.min(place.step, steps.length - 1);
  const step = steps[place.step];
  if (step.routine) field("routine").checked = true;
  if (place.picked && place.picked.guest >= run.header.guests.length) place.picked = null;
  const focus = place.picked ?? step.focus;
  const path = follow(machine, focus, step.time);
  const view = {
    run,
    invariants: data.invariants,
    machine,
    steps,
    stops: currentStops(),
    failures: opened.failures,
    step,
    focus,
    path,
    go,
    pick,
  };
  field("follow").checked = !place.picked;
  for (const panel of PANELS) panel(view);
  clearTimeout(urlTimer);
  urlTimer = window.setTimeout(() => history.replaceState(null, "", writePlace(place)), URL_DELAY_MS);
}

/** @param {Step | undefined} step */
function go(step) {
  if (!step) return;
  place.step = step.number;
  if (step.violation) place.picked = null;
  draw();
}

/** @param {Focus | null} focus */
function pick(focus) {
  place.picked = focus;
  draw();
}

/** @param {number} count how many stops on, or back if negative */
function move(count) {
  const stops = currentStops();
  const here = lastUpTo(stops, (step) => step.number, place.step);
  go(stops[Math.max(0, Math.min(stops.length - 1, here + count))]);
}

/** @type {(direction: 1 | -1) => void} */
function moveWithinGuest(direction) {
  const { guest, number } = opened.steps[place.step];
  /** @param {Step} step */
  const fits = (step) => step.guest === guest && Math.sign(step.number - number) === direction;
  go(direction > 0 ? currentStops().find(fits) : currentStops().findLast(fits));
}

/** @param {number} run */
function showRun(run) {
  if (!data.runs[run]) return;
  place = { run, step: 0, picked: null };
  opened = openRun();
  draw();
}

function toggleTheme() {
  const { dataset } = document.documentElement;
  const dark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  dataset.theme = dark ? "light" : "dark";
}

const help = /** @type {HTMLDialogElement} */ (part("help"));

/** @type {Record<string, () => void>} */
const KEYS = {
  ArrowRight: () => move(1),
  ArrowLeft: () => move(-1),
  PageDown: () => move(1),
  PageUp: () => move(-1),
  ShiftArrowRight: () => move(100),
  ShiftArrowLeft: () => move(-100),
  Home: () => move(-Infinity),
  End: () => move(Infinity),
  n: () => moveWithinGuest(1),
  p: () => moveWithinGuest(-1),
  v: () => go(opened.violation),
  x: () => go(opened.failures.find((step) => step.number > place.step) ?? opened.failures[0]),
  r: () => field("routine").click(),
  a: () => field("address").select(),
  f: () => field("follow").click(),
  "]": () => showRun(place.run + 1),
  "[": () => showRun(place.run - 1),
  t: toggleTheme,
  "?": () => help.showModal(),
};

addEventListener("keydown", (event) => {
  const typing = event.target instanceof Element && event.target.matches("select, input[type=text]");
  if (typing && event.key === "Escape") /** @type {HTMLElement} */ (event.target).blur();
  const action = (event.shiftKey && KEYS[`Shift${event.key}`]) || KEYS[event.key];
  if (!action || typing || help.open || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
});

function pickTyped() {
  const input = field("address");
  const address = parseAddress(input.value);
  input.setCustomValidity(address ? "" : "Type a hexadecimal address, such as 0x400000.");
  if (!input.reportValidity()) return;
  /** @type {HTMLElement} */ (document.activeElement).blur();
  pick({ guest: Number(field("guest").value), [field("space").value]: address });
}

for (const control of document.querySelectorAll("[data-key]")) {
  control.addEventListener("click", KEYS[control.getAttribute("data-key") ?? ""]);
}
part("close").addEventListener("click", () => help.close());
part("address").addEventListener("input", () => field("address").setCustomValidity(""));
part("address").addEventListener("keydown", (event) => void (event.key === "Enter" && pickTyped()));
part("guest").addEventListener("change", pickTyped);
part("space").addEventListener("change", pickTyped);
part("follow").addEventListener("change", () =>
  pick(field("follow").checked ? null : opened.steps[place.step].focus),
);
part("routine").addEventListener("change", () => move(0));
part("seek").addEventListener("input", () => go(currentStops()[Number(field("seek").value)]));
part("runs").addEventListener("change", () => {
  part("runs").blur();
  showRun(Number(field("runs").value));
});
addEventListener("resize", draw);
addEventListener("hashchange", () => {
  const before = place.run;
  place = readPlace(location.hash);
  if (place.run !== before) opened = openRun();
  draw();
});

listRuns(data.runs, place.run);
draw();
