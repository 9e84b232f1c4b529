// What `tabique view` puts into the page. docs/traces.md explains the fields.

/** A 64-bit number, as "0x…". */
type Hex = string;
type Role = "free" | "rw" | "pt" | "tables" | "hypervisor";
type Policy = "flush" | "tagged";
type Regime = "lower" | "kernel" | "stage2" | "reserved";

interface Data {
  /** Names and statements. */
  invariants: [string, string][];
  runs: Run[];
}

interface Run {
  header: {
    source: string;
    build: "checked" | "release";
    policy: Policy;
    audit: "off" | "incremental" | "full";
    cpu: string;
    cpus?: number;
    witness?: boolean;
    fault: string | null;
    guests: { name: string; kind: string; quota: number; policy?: Policy }[];
  };
  bug: string | null;
  cut: string | null;
  verdict:
    | "refused"
    | "violation"
    | "panicked"
    | { finished: { free_at_start: number; free_at_end: number } }
    | null;
  /** An item's place in this list is its time. */
  items: Item[];
}

/** Each has one of these keys. */
interface Item {
  ram?: { start: Hex; pages: number };
  action?: Action;
  owner?: Owner;
  descriptor?: Descriptor;
  roots?: Roots;
  value?: { ma: Hex; value: Hex };
  maintenance?: { instruction: string; operand: Hex | null };
  model_tlb?: Change;
  model_cache?: Change;
  audited?: { full: boolean };
  console?: { guest: number; text: string };
  ended?: { guest: number; text: string };
  log?: { error: boolean; text: string };
  violation?: Violation;
  marker?: Marker;
  processor?: number;
  simulated?: Simulated;
}

interface Addresses {
  va?: Hex | null;
  pa?: Hex | null;
  ma?: Hex | null;
}

interface Action extends Addresses {
  name: string;
  guest: number;
  request: string | null;
  page_type: "rw" | "pt" | null;
  value: Hex | null;
  error: string | null;
  /** Which condition refused it. */
  reason?: string;
}

interface Violation extends Addresses {
  rule: string;
  detail: string;
  guest: number | null;
}

interface Owner {
  ma: Hex;
  pages: number;
  guest: number | null;
  role: Role;
}

interface Descriptor {
  guest: number;
  regime: Regime;
  root: Hex;
  level: number;
  table: Hex;
  address: Hex;
  value: Hex;
  count: number;
}

interface Roots {
  guest: number;
  vmid: number;
  asid: number;
  stage2: Hex;
  lower: Hex | null;
  kernel: Hex | null;
}

interface Entry {
  table: Hex | null;
  va: Hex;
  ma: Hex | null;
  value: Hex | null;
}

type Change = "emptied" | { added: Entry } | { dropped: Entry };

interface Marker {
  file: string;
  line: number;
  text: string;
  outcome: string;
  expected?: string;
  model?: string;
  failed?: boolean;
  reason?: string;
}

/** The witness's TLBs and caches. */
interface Simulated {
  tlbs: {
    processor: number;
    size: number;
    used: number;
    entries: { guest: number; vmid: number; asid: number | null; va: Hex; ma: Hex }[];
  }[];
  caches: {
    name: string;
    /** Null if all share it. */
    processor: number | null;
    sets: number;
    ways: number;
    line_bytes: number;
    shares: { guest: number | null; lines: number; dirty: number }[];
    pages: { guest: number; va: Hex; ma: Hex; lines: number; dirty: number }[];
  }[];
}

// What the page makes of it.

/** The address whose path is drawn. The walk starts from the first of `va` and `pa` that it has. */
interface Focus extends Addresses {
  guest: number;
}

/** One stop on the timeline. */
interface Step {
  /** Its place among the steps. */
  number: number;
  kind: "boot" | "action" | "console" | "log" | "ended" | "line" | "violation" | "end";
  /** Null for the machine as a whole. */
  guest: number | null;
  /** The items from `from` to `time` are its work, and the state is shown as of `time`. */
  from: number;
  time: number;
  focus: Focus;
  routine: boolean;
  processor: number;
  /** Whether it gave its line's result, and the line failed. */
  failed?: boolean;
  action?: Action;
  text?: string;
  marker?: Marker;
  violation?: Violation;
}

/** All that a panel draws from, and what it may ask for. */
interface View {
  run: Run;
  invariants: [string, string][];
  machine: import("./machine.js").Machine;
  steps: Step[];
  /** The steps that the timeline stops at. */
  stops: Step[];
  /** The steps that gave a wrong result. */
  failures: Step[];
  step: Step;
  focus: Focus;
  path: import("./walk.js").Path;
  go(step: Step): void;
  pick(focus: Focus): void;
}
