// What a run's header says of its processors and its guests' policies.

/** @param {Run} run */
export const processorsOf = (run) => run.header.cpus ?? 1;

/** @type {(run: Run, guest: number) => Policy} */
export const policyOf = ({ header }, guest) => header.guests[guest]?.policy ?? header.policy;

/** Whether the model has tags, and one VIPT cache. Otherwise each processor has a VIVT one. @param {Run} run */
export const isTagged = (run) => run.header.guests.some((_, guest) => policyOf(run, guest) === "tagged");
