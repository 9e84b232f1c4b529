// The witness's findings and hardware. cli/tests/witness/reports.rs makes the pages, and runs this.

import assert from "node:assert/strict";
import { test } from "node:test";

import { browser, mishaps, open, page, press, shows, stepTo, texts } from "./browser.js";

await test("a finding shows with its instructions, beside the stale entry", async () => {
  await open("stale");
  await press("v");
  await shows("#violation", "Violation of witness_tlb");
  await shows("#violation", "changed: EL2 at 0x");
  await shows("#invariants .broken", "a rule of the witness's own");
  await shows("#real-tlb tr", "0x400000");
  await shows("#real-tlb tr", "a, ASID 1");
  await shows("#real-caches h3", "L1D");
  const [ma] = await texts("#real-tlb tr:nth-child(2) td:nth-child(2)");
  await page.click("#real-tlb .link");
  assert.match(ma, /^0x4[0-9a-f]{4}000$/);
  await shows("#va", "0x400000");
  assert.deepEqual(mishaps, []);
});

await test("each processor has its own TLB, and a broadcast empties the other's", async () => {
  await open("moves");
  const rows = () => texts("#real-tlb tr");
  await stepTo("a write");
  await shows("#real-tlb h3", "TLB of processor 1");
  assert((await rows()).some((row) => row.startsWith("0x400000")));
  await stepTo("a del");
  assert.deepEqual(await rows(), []);
  assert.deepEqual(mishaps, []);
});

await browser.close();
