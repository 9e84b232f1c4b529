// The page in Chromium. cli/tests/viewer/browser.rs makes the pages, and runs this beside them.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { Machine } from "../src/machine.js";
import { decode, follow } from "../src/walk.js";
import { browser, mishaps, open, page, press, shows, stepTo, texts } from "./browser.js";

/** @type {(name: string, body: (context: import("node:test").TestContext) => Promise<void>) => Promise<void>} */
const quietly = (name, body) =>
  test(name, async (context) => {
    await body(context);
    assert.deepEqual(mishaps.splice(0), []);
  });

/** @type {(name: string) => Run[]} */
const runsOf = (name) =>
  JSON.parse(readFileSync(`${name}.html`, "utf8").split('"application/json">')[1].split("</script>")[0]).runs;

const addresses = () => texts("#chain .address");

await quietly("keys step, and the URL follows", async () => {
  await open("flush");
  await shows("#sentence", "boots with 2 guests");
  await stepTo("Guest a pins pa 0x10000000 as a data page.");
  await press("ArrowRight");
  await shows("#sentence", "Guest a maps va 0x400000 to pa 0x10000000.");
  await shows("#origin", "line 6 a new 0x400000 0x10000000 => ok");
  await press("r", "ArrowLeft");
  await shows("#sentence", "Guest a asks the hypervisor to map");
  await press("r");
  await shows("#sentence", "Guest a pins");
  await press("n", "n", "n", "n", "n");
  await shows("#sentence", "switches to guest a");
  await press("p");
  await shows("#sentence", "Guest a reads 42");
  const step = (await texts("#position b"))[0];
  await page.waitForFunction((wanted) => location.hash === wanted, `#step=${step}`);
  await press("End");
  await shows("#sentence", "Every guest has ended");
  await press("Home", "ArrowLeft");
  await shows("#position", "step 0 of");
  await press("]");
  await shows("#sentence", "boots with 1 guest.");
  await press("?");
  await shows("dialog[open]", "same guest");
  await open("flush", `#step=${step}`);
  await shows("#sentence", "Guest a reads 42");
  await open("flush", "#run=99&step=-1&guest=7&va=1");
  await shows("#position", "step 0 of");
});

await quietly("the path leads to the frame that was pinned", async () => {
  const pins = runsOf("flush")[0].items.flatMap(({ action }) =>
    action?.name.startsWith("page_pin") ? [action.ma] : [],
  );
  await open("flush");
  await stepTo("Guest a writes 42");
  assert.deepEqual(await addresses(), ["0x400000", "0x10000000", pins[0]]);
  assert.deepEqual(await texts(".slot b"), ["[0]", "[2]", "[0]", "[0]", "[128]", "[0]"]);
  await shows(
    ".levels .page",
    "page at pa 0x10000000 0x0060000010000f03 read-write · EL1 only · not executable",
  );
  await shows("#frame", "belongs to a: data (RW), last seen holding 42");
  await shows("#memory .here", `${pins[0]} adata (RW)`);
  await shows("#cache", `0x400000 ${pins[0]} 42`);
  await stepTo("switches to guest b");
  await shows("#tlb", "empty");
  await shows("#work", "TLBI ALLE1");
  await stepTo("Guest b writes 7");
  assert.deepEqual(await addresses(), ["0x400000", "0x10000000", pins[1]]);

  await page.selectOption("#guest", "a");
  await press("ArrowLeft");
  assert.equal((await addresses())[2], pins[0]);
  await press("a");
  await page.keyboard.type("40_0ABC\n");
  assert.deepEqual(await addresses(), ["0x400abc", "0x10000abc", pins[0]?.replace(/000$/, "abc")]);
  await press("Home");
  assert.deepEqual(await addresses(), ["0x400abc", "none", "none"]);
  await press("f");
  assert.deepEqual((await addresses()).slice(0, 2), ["0xffffff8000100000", "0x100000"]);
});

await test("every access's walk agrees with the model's TLB and the guest's result", () => {
  const seen = { mapped: 0, unmapped: 0 };
  for (const run of ["flush", "tagged"].flatMap(runsOf)) {
    const machine = new Machine(run);
    run.items.forEach(({ action }, time) => {
      if (!action || !/^(read|write)/.test(action.name)) return;
      const { ma } = follow(machine, action, time);
      if (action.error === "invalid-vadd") {
        assert.equal(ma, null);
        seen.unmapped++;
      } else if (!action.error) {
        assert(machine.model("tlb", time).some(({ entry }) => entry.va === action.va && entry.ma === ma));
        assert.equal(
          machine.model("cache", time).find(({ entry }) => entry.ma === ma)?.entry.value,
          action.value,
        );
        seen.mapped++;
      }
    });
  }
  assert(seen.mapped > 40 && seen.unmapped > 10, JSON.stringify(seen));
});

await test("a real kernel's every mapping shows in its current table, trusted or not", () => {
  const [run] = runsOf("kernels");
  const machine = new Machine(run);
  const seen = new Set();
  run.items.forEach(({ action }, time) => {
    if (!action || action.error || !/^(new|del)_/.test(action.name)) return;
    assert.equal(follow(machine, { guest: action.guest, va: action.va }, time).pa, action.pa);
    seen.add(action.name);
  });
  assert.equal(seen.size, 4);
});

await test("each regime has its own descriptor bits", () => {
  assert.deepEqual(decode("lower", 3, 0x20_0000_1000_0fc3n).traits, [
    "read-only",
    "EL0 and EL1",
    "executable at EL0",
    "per ASID",
  ]);
  assert.deepEqual(decode("stage2", 3, 0x40_0000_4800_077fn).traits, ["read-only", "not executable"]);
  assert.match(decode("lower", 3, 0xb03n).traits.join(), /access flag clear/);
  assert.deepEqual(
    [1, 3].map((level) => decode("kernel", level, 0x701n).kind),
    ["block", "invalid"],
  );
});

await quietly("a violation shows at its step, with its witness", async () => {
  await open("stored");
  assert.equal((await texts("#invariants .holds")).length, 12);
  await press("v");
  await shows("#sentence", "Guest a unmaps va 0x400000");
  await shows("#violation", "Violation of valid_tlb");
  assert.deepEqual(await texts("#invariants .broken code, #invariants .holds code"), ["valid_tlb"]);
  await shows("#va", "witness");
  await shows("#memory .witness", (await addresses())[2]);
  await press("ArrowLeft");
  assert.deepEqual(await texts(".violation, .witness, .broken"), []);

  await open("shared");
  await page.click(".notice.bad");
  assert.deepEqual((await texts("#frame .way b")).sort(), ["a", "b"]);
  await open("unscrubbed");
  await press("v");
  await shows("#invariants .broken", "scrubbed_before_use");
});

await quietly("without the audit, a stale read and a theft show in the path", async () => {
  await open("stale");
  await stepTo("Guest a reads 0x5ec2e7");
  await shows("#remark", "stale TLB entry");
  await open("theft");
  await stepTo("Guest a reads 0x5ec2e7");
  await shows("#frame", "belongs to b");
  await shows("#frame .bad", "not a frame of a");
});

await quietly("a scenario that failed says so at the top, on the timeline and at each line", async () => {
  await open("wrong");
  await shows("#notices", "✗ 3 of 6 lines failed line 4: expected 7, actual 0");
  await shows("#runs option", "wrong.scn ✗ failed");
  await shows("#verdict", "The scenario failed: 3 wrong lines");
  assert.deepEqual(await texts("#verdict .holds"), []);
  assert.deepEqual(await texts("#ruler .broken"), ["✗ line 4", "✗ line 5", "✗ line 6"]);
  assert.deepEqual(await texts(".chip.bad"), ["✗ read", "✗ unpin", "✗ del"]);
  await press("x", "x");
  await shows(".failure", "Line 5 failed: expected ok, actual page-in-use.");
  await shows("#remark", "pa 0x10000000 is still mapped, at va 0x400000");
  await press("x");
  await shows("#remark", "is `0x` missing?");
  await stepTo("pin pa 0x2000");
  await shows("#remark", "is in the boot area");
  await shows("#origin", "✓ expected padd-in-use, actual padd-in-use");
  await press("]");
  await shows("#notices", "✓ 16 lines as expected");
  await shows("#verdict .holds", "All 12 invariants hold");
  await open("stored");
  assert.deepEqual(await texts(".notice.good, #ruler .broken"), []);
});

await quietly("no page scrolls sideways on a phone", async () => {
  await page.setViewportSize({ width: 390, height: 844 });
  for (const name of ["wrong", "kernels", "hostile", "shared"]) {
    await open(name);
    for (const key of ["Home", "ArrowRight", "x", "v", "End", "?"]) {
      await press(key);
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390, `${name} ${key}`);
    }
  }
  await page.setViewportSize({ width: 1366, height: 768 });
});

await quietly("what was not checked, traced or finished is not shown as if it were", async () => {
  for (const name of ["unaudited", "release"]) {
    await open(name);
    await stepTo("42");
    await shows("#verdict", "Not checked");
    assert.deepEqual(await texts(".holds"), []);
  }
  await shows("#notices", "Release build");
  await open("cut");
  await shows("#notices", "This trace was cut short");
  await press("End");
  await shows("#sentence", "cut short here");
  await shows("#verdict", "No verdict");
});

await quietly("hostile text stays text, and the page can fetch nothing", async () => {
  const shown = "</script><!--<img src=x onerror=alert(1)>@DATA@/*@SCRIPT@*/\\u{202e}\\x1b[2J";
  await open("hostile");
  await press("v");
  for (const selector of ["#facts", "#lanes", "#sentence", "#violation", "#work", "#console", "#invariants"])
    await shows(selector, shown);
  await press("]", "End");
  await shows("#console .console span", shown);
  assert.equal(await page.locator("img, script").count(), 2);
  assert(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
  assert.deepEqual(mishaps, []);
  await assert.rejects(page.evaluate(() => fetch("data:,")));
  await assert.rejects(page.evaluate(() => document.body.setHTMLUnsafe("<b>")));
  await page.goto("about:blank");
  mishaps.length = 0;
});

await quietly("it follows the system's light or dark, and a key overrides that", async () => {
  const isDark = () =>
    page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)) < 128);
  await open("stored");
  assert(!(await isDark()));
  await page.emulateMedia({ colorScheme: "dark" });
  assert(await isDark());
  await press("t");
  assert(!(await isDark()));
});

await quietly("100,000 events and 64 guests make a page of bounded size", async (context) => {
  const { items } = runsOf("large")[0];
  assert(items.length > 100_000);
  await open("large");
  const loaded = await page.evaluate(() => performance.now());
  await press("End", "Shift+ArrowLeft", "Shift+ArrowLeft", "Shift+ArrowLeft");
  await shows("#sentence", "Guest g63");
  await shows("#tlb", "1,063 entries");
  assert.equal(await page.locator("#lanes .lane").count(), 64);
  assert((await page.locator("*").count()) < 2000);
  const medians = await page.evaluate(() => {
    const seek = /** @type {HTMLInputElement} */ (document.getElementById("seek"));
    /** @param {(round: number) => void} move */
    const median = (move) =>
      Array.from({ length: 21 }, (_, round) => {
        const start = performance.now();
        move(round);
        document.body.getBoundingClientRect();
        return Math.round(performance.now() - start);
      }).sort((a, b) => a - b)[10];
    const [back, on] = ["ArrowLeft", "ArrowRight"].map((key) =>
      median(() => dispatchEvent(new KeyboardEvent("keydown", { key }))),
    );
    const anywhere = median((round) => {
      seek.value = String(((round * 8) % 21) * (Number(seek.max) / 21));
      seek.dispatchEvent(new Event("input"));
    });
    return `back ${back}, on ${on}, seek ${anywhere}`;
  });
  context.diagnostic(`${items.length} items, in ms: load ${Math.round(loaded)}, ${medians}`);
});

await browser.close();
