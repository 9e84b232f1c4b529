// Cuts a run's items into the steps of the timeline.

/** Actions that only pass control between a guest and the hypervisor. */
const ROUTINE = new Set(["ret_ctrl", "chmod", "hcall", "reject", "silent"]);
/** The kinds of item that may come before the first step. */
const OF_THE_BOOT = ["ram", "owner", "roots", "descriptor", "value", "log", "processor", "simulated"];
const LONGEST_LINE = 4096;

/** What a guest has from boot: its kernel's first page, or its RAM. @type {(run: Run, guest: number) => Focus} */
function firstFocus(run, guest) {
  const unmodified = run.header.guests[guest]?.kind === "unmodified";
  return unmodified ? { guest, pa: "0x40000000" } : { guest, va: "0xffffff8000100000" };
}

class Cutter {
  /** @type {Step[]} */ steps = [];
  /** The first item that no action has claimed as its work. */
  #from = 0;
  /** Whether the machine has changed since the last action. */
  #busy = false;
  #processor = 0;
  /** The first step that no scenario line has claimed. */
  #unmarked = 1;
  /** @type {Map<number, Focus>} */ #lastFocus = new Map();
  /** @type {Map<number, Hex>} */ #lastVa = new Map();
  /** Each guest's unfinished line of console text. @type {Map<number, string>} */
  #unfinished = new Map();

  /** @param {Run} run */
  constructor(run) {
    this.run = run;
    const { items } = run;
    const busy = items.findIndex((it) => !OF_THE_BOOT.some((kind) => kind in it));
    const booted = items.slice(0, busy < 0 ? items.length : busy).findLastIndex((it) => !it.log);
    this.#from = booted + 1;
    this.#add("boot", null, booted);
    items.forEach((item, time) => {
      this.#processor = item.processor ?? this.#processor;
      if (time > booted || item.log) this.#take(item, Math.max(time, booted));
    });
    const last = items.length - 1;
    for (const guest of this.#unfinished.keys()) this.#finishLine(guest, last);
    if (run.verdict !== "violation") this.#add("end", null, last, { from: this.#from });
  }

  /** @type {(kind: Step["kind"], guest: number | null, time: number, rest?: Partial<Step>) => void} */
  #add(kind, guest, time, rest) {
    const whose = guest ?? this.steps.at(-1)?.focus.guest ?? 0;
    const focus = this.#lastFocus.get(whose) ?? firstFocus(this.run, whose);
    this.steps.push({
      number: this.steps.length,
      kind,
      guest,
      from: time + 1,
      time,
      focus,
      routine: false,
      processor: this.#processor,
      ...rest,
    });
  }

  /** @type {(item: Item, time: number) => void} */
  #take(item, time) {
    if (item.action) this.#act(item.action, time);
    else if (item.console) this.#print(item.console.guest, item.console.text, time);
    else if (item.log) this.#add("log", null, time, { text: item.log.text });
    else if (item.marker) this.#mark(item.marker, time);
    else if (item.violation) this.#violate(item.violation, time);
    else if (item.ended) {
      this.#finishLine(item.ended.guest, time);
      this.#add("ended", item.ended.guest, time, { text: item.ended.text });
    } else if (item.descriptor ?? item.maintenance ?? item.owner) this.#busy = true;
  }

  /** @type {(action: Action, time: number) => void} */
  #act(action, time) {
    const { name, guest, pa } = action;
    // What is worth seeing after an lswitch is where the same va leads now.
    const va = name.startsWith("lswitch") && !action.error ? this.#lastVa.get(guest) : action.va;
    if (va) this.#lastVa.set(guest, va);
    if (va ?? pa) this.#lastFocus.set(guest, va && !action.va ? { guest, va } : { guest, va, pa });
    this.#add("action", guest, time, { action, routine: ROUTINE.has(name) });
    // A ret_ctrl is reported late, after work that was for the switch or the halt that follows it.
    if (name === "ret_ctrl") return;
    this.steps[this.steps.length - 1].from = this.#from;
    [this.#from, this.#busy] = [time + 1, false];
  }

  /** @type {(guest: number, text: string, time: number) => void} */
  #print(guest, text, time) {
    const lines = ((this.#unfinished.get(guest) ?? "") + text).split("\n");
    this.#unfinished.set(guest, lines.pop() ?? "");
    for (const line of lines) this.#add("console", guest, time, { text: line.replace(/\r+$/, "") });
    if ((this.#unfinished.get(guest) ?? "").length > LONGEST_LINE) this.#finishLine(guest, time);
  }

  /** @type {(guest: number, time: number) => void} */
  #finishLine(guest, time) {
    const text = this.#unfinished.get(guest);
    if (text) this.#add("console", guest, time, { text });
    this.#unfinished.delete(guest);
  }

  /** A line that caused no action of note is a step itself. @type {(marker: Marker, time: number) => void} */
  #mark(marker, time) {
    const isMove = marker.text.split(" ")[1] === "on";
    /** @param {Step} step */
    const isOwn = ({ action, routine }) => action && !routine && !["switch", "leave"].includes(action.name);
    let own = this.steps.slice(this.#unmarked).findLast(isOwn);
    if (!own) {
      const guest = this.run.header.guests.findIndex(({ name }) => marker.text.startsWith(`${name} `));
      const processor = isMove ? Number(marker.text.split(" ")[2]) : this.#processor;
      this.#add("line", guest < 0 ? null : guest, time, { processor });
      own = this.steps[this.steps.length - 1];
    }
    own.failed = marker.failed;
    for (const step of this.steps.slice(this.#unmarked)) step.marker = marker;
    this.#unmarked = this.steps.length;
  }

  /** It belongs to the last action, unless the machine had begun on another. @type {(violation: Violation, time: number) => void} */
  #violate(violation, time) {
    if (this.#busy || !this.steps.at(-1)?.action)
      this.#add("violation", violation.guest, time, { from: this.#from });
    const step = this.steps[this.steps.length - 1];
    Object.assign(step, { violation, time, routine: false });
    const { guest, va, pa } = violation;
    if (va ?? pa) step.focus = { guest: guest ?? step.focus.guest, va, pa };
  }
}

/** @param {Run} run */
export const stepsOf = (run) => new Cutter(run).steps;
