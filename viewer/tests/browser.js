// Opens pages in the Chromium that is on PATH, or in the one that $CHROMIUM names.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";

/** Long enough for the busiest machine, so that only a hang meets it. */
const PATIENCE_MS = 300_000;

const onPath = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "chromium"));
const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
assert(executablePath, "chromium is missing: scripts/setup --tests installs it");

export const browser = await chromium.launch({
  executablePath,
  args: ["--disable-gpu", "--disable-quic"],
  timeout: PATIENCE_MS,
});
export const page = await browser.newPage({ viewport: { width: 1366, height: 768 } });
page.setDefaultTimeout(PATIENCE_MS);

/** Errors, dialogs, and requests for anything but the page itself. @type {string[]} */
export const mishaps = [];
let opened = "";
page.on("pageerror", (error) => mishaps.push(String(error.stack)));
page.on("console", (message) => mishaps.push(message.text()));
page.on("dialog", (dialog) => void dialog.dismiss().then(() => mishaps.push("a dialog")));
page.on("request", (request) => request.url().split("#")[0] === opened || mishaps.push(request.url()));

/** Loads NAME.html from the working directory afresh. @type {(name: string, fragment?: string) => Promise<void>} */
export async function open(name, fragment = "") {
  await page.goto("about:blank");
  opened = pathToFileURL(`${name}.html`).href;
  await page.goto(opened + fragment);
}

/** @param {string[]} keys */
export async function press(...keys) {
  for (const key of keys) await page.keyboard.press(key);
}

/** The text of all that matches, as it is shown. @param {string} selector */
export const texts = (selector) =>
  page.evaluate(
    (all) =>
      [...document.querySelectorAll(all)].map((it) =>
        /** @type {HTMLElement} */ (it).innerText.replace(/\s+/g, " ").trim(),
      ),
    selector,
  );

/** @type {(selector: string, expected: string) => Promise<void>} */
export async function shows(selector, expected) {
  const text = (await texts(selector)).join(" | ");
  assert(text.includes(expected), `${selector} shows “${text}”, without “${expected}”`);
}

/** Steps on until the sentence holds `text`. @param {string} text */
export async function stepTo(text) {
  const step = (/** @type {string} */ wanted) => {
    for (
      let left = 500;
      left > 0 && !document.getElementById("sentence")?.textContent?.includes(wanted);
      left--
    ) {
      dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowRight" }));
    }
  };
  await page.evaluate(step, text);
  await shows("#sentence", text);
}
