// Says in words what a step is.

import { counted, grouped, shownValue } from "./numbers.js";
import { policyOf } from "./system.js";

const ERRORS = new Map([
  ["invalid-vadd", "the va is not mapped in the current table"],
  ["wrong-page-type", "the page is a table where data is needed, or the reverse"],
  ["no-access-va-os", "the va is reserved for the hypervisor"],
  ["no-access-va-hyp", "the va is not one of the hypervisor's"],
  ["invalid-padd", "the pa is not pinned"],
  ["padd-in-use", "the pa is pinned already, or lies in the boot area"],
  ["vadd-in-use", "the va is mapped already"],
  ["page-in-use", "the page is mapped, is a table in use, or lies in the boot area"],
  ["out-of-memory", "the guest's quota or table budget is spent"],
  ["wrong-trust", "that is for the other kind of guest"],
  ["invalid-madd", "the frame is not one that the hypervisor may map"],
]);

/** @type {Record<Role, string>} */
export const ROLES = {
  free: "free",
  rw: "data (RW)",
  pt: "page table (PT)",
  tables: "other tables",
  hypervisor: "hypervisor",
};

/** @type {(run: Run, guest: number | null) => string} */
export const guestName = (run, guest) =>
  guest === null ? "machine" : (run.header.guests[guest]?.name ?? `guest ${guest}`);

/** Which of the two checks found it. @param {Violation} violation */
export const finderOf = ({ rule }) => (rule.startsWith("witness_") ? "witness" : "audit");

/** `page_pin_untrusted` is `pin`, as in a scenario. @param {string} name */
const operationOf = (name) => name.replace(/_(trusted|untrusted|hyper)$/, "").replace("page_", "");

/** What is done or asked for, after "to". @type {(operation: string, action: Action) => string} */
function deed(operation, { va, pa, ma, page_type, value }) {
  switch (operation) {
    case "new":
      return `map va ${va} to ${pa ? `pa ${pa}` : ma ? `ma ${ma}` : "a frame"}`;
    case "del":
      return `unmap va ${va}`;
    case "lswitch":
      return `use the page table at pa ${pa}`;
    case "pin":
      return `pin pa ${pa} as ${page_type === "pt" ? "a page table" : "a data page"}`;
    case "unpin":
      return `unpin pa ${pa}`;
    case "read":
      return `read va ${va}`;
    case "write":
      return `write ${shownValue(value ?? "0")} to va ${va}`;
    default:
      return operation;
  }
}

/** @type {(run: Run, action: Action, step: Step) => [string, string]} */
function tellAction(run, action, { marker, processor }) {
  const { name, error, va, ma, value } = action;
  const [guest, operation] = [guestName(run, action.guest), operationOf(name)];
  const who = name.endsWith("_hyper") ? "The hypervisor" : `Guest ${guest}`;
  if (error)
    return [
      `${who} tries to ${deed(operation, action)}, and is refused.`,
      `${error}: ${action.reason ?? marker?.reason ?? ERRORS.get(error) ?? "a condition fails"}.`,
    ];

  const done = `${who} ${deed(operation, action).replace(/^\w+/, "$&s")}.`;
  const how = name.endsWith("_trusted")
    ? "It is trusted, so it writes"
    : name.endsWith("_hyper")
      ? "It writes"
      : "It is untrusted, so the hypervisor writes";
  const flushed = policyOf(run, action.guest) === "flush";
  const policy = flushed
    ? "The flush policy calls for emptying the TLB and the caches."
    : "The tagged policy flushes nothing: tags keep TLB entries apart.";
  switch (operation) {
    case "new":
      return [done, `${how} the stage-1 entry.`];
    case "del":
      return [done, `${how} an invalid stage-1 entry. The TLB must then forget the old one.`];
    case "lswitch":
      return [done, `Every lower-half va now goes through that table. ${policy}`];
    case "pin":
      return [done, `The hypervisor gives it the frame at ma ${ma}, and writes the stage-2 entry.`];
    case "unpin":
      return [done, "The frame is freed, and must leave stage 2 and the TLB."];
    case "read":
      return [
        `${who} reads ${shownValue(value ?? "0")} from va ${va}.`,
        "A plain load: the MMU translates the address.",
      ];
    case "write":
      return [done, "A plain store: the MMU translates the address."];
    case "hcall":
      return [
        `${who} asks the hypervisor to ${deed(operationOf(action.request ?? "act"), action)}.`,
        "The call is pending until it is served or rejected.",
      ];
    case "reject":
      return [
        `The hypervisor drops the refused call of guest ${guest}.`,
        "The guest gets the error as its status.",
      ];
    case "ret_ctrl":
      return [
        `${who} leaves the processor to the hypervisor.`,
        "By a call, a trap, or the end of its time slice.",
      ];
    case "chmod":
      return [`The hypervisor lets guest ${guest} run.`, "The processor goes from EL2 to the guest."];
    case "switch":
      return [
        `The hypervisor switches to guest ${guest}.`,
        `Its stage-2 table and VMID take over. ${policy}`,
      ];
    case "leave":
      return [`Processor ${processor} gives up guest ${guest}.`, "Another processor may now switch to it."];
    case "halt":
      return [`The hypervisor ends guest ${guest}.`, "All its frames are free again."];
    default:
      return [`${who}: ${name}.`, ""];
  }
}

/** @type {(run: Run) => [string, string]} */
function tellEnd({ cut, verdict }) {
  if (verdict === null) return ["The trace is cut short here.", `No verdict: ${cut}.`];
  if (typeof verdict === "string")
    return [
      verdict === "panicked" ? "The hypervisor panicked." : "The hypervisor refused to start this system.",
      "The console has its reason.",
    ];
  const { free_at_start, free_at_end } = verdict.finished;
  return [
    "Every guest has ended.",
    `${counted(free_at_end, "frame")} are free, and ${grouped(free_at_start)} were at the start.`,
  ];
}

/** A step's sentence, and a remark on it. @type {(run: Run, step: Step) => [string, string]} */
export function tell(run, step) {
  const { kind, guest, action, text, marker, violation } = step;
  if (action) return tellAction(run, action, step);
  switch (kind) {
    case "boot":
      return [
        `The machine boots with ${counted(run.header.guests.length, "guest")}.`,
        "Every address that a guest uses is translated twice: va → pa → ma. Press → to step, and ? for help.",
      ];
    case "console":
      return [`Guest ${guestName(run, guest)} prints a line.`, text ? `“${text}”` : "It is empty."];
    case "log":
      return ["The hypervisor prints a line.", `“${text}”`];
    case "ended":
      return [`Guest ${guestName(run, guest)} has ended.`, `It ${text?.replace(/^stopped/, "was $&")}.`];
    case "line":
      return [
        `“${marker?.text}” gives ${marker?.outcome}.`,
        marker?.reason
          ? `${marker.outcome}: ${marker.reason}.`
          : "The trace has no action of the model for this line.",
      ];
    case "violation":
      return [`The ${violation ? finderOf(violation) : "audit"} stops the machine.`, ""];
    default:
      return tellEnd(run);
  }
}

/** A step's word on the timeline. @type {(step: Step) => string} */
export function label({ kind, action, marker }) {
  if (action) return operationOf(action.name) + (action.name.endsWith("_hyper") ? " (hyp)" : "");
  if (kind === "line") return marker?.text.split(" ")[1] ?? kind;
  return kind === "console" ? "print" : kind;
}
