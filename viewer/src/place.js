// The URL's fragment, which names a run, a step and a picked address.

import { parseAddress } from "./numbers.js";

/** @typedef {{run: number, step: number, picked: Focus | null}} Place */

/** Anything that makes no sense is left at its default. @type {(fragment: string) => Place} */
export function readPlace(fragment) {
  const fields = new URLSearchParams(fragment.slice(1));
  /** @param {string} name */
  const number = (name) => Math.max(0, Number.parseInt(fields.get(name) ?? "", 10) || 0);
  const [va, pa] = ["va", "pa"].map((name) => parseAddress(fields.get(name) ?? ""));
  const picked = (va ?? pa) ? { guest: number("guest"), va, pa } : null;
  return { run: Math.max(0, number("run") - 1), step: number("step"), picked };
}

/** @type {(place: Place) => string} */
export function writePlace({ run, step, picked }) {
  const address = picked && `&guest=${picked.guest}&${picked.va ? `va=${picked.va}` : `pa=${picked.pa}`}`;
  return `#${run ? `run=${run + 1}&` : ""}step=${step}${address ?? ""}`;
}
