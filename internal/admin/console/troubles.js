// Gathers the open emergencies and alerts into one list, with one item for each user in each group.

import { shortName } from "./format.js";

/**
 * @typedef {object} Trouble
 * @property {string} key
 * @property {string} who
 * @property {string} where
 * @property {string} call
 * @property {string[]} states The machines of the group or the private call.
 * @property {Group} [group]
 * @property {Incident} [emergency]
 * @property {Incident} [alert]
 */

/** @param {Trouble} trouble */
export const incidentsOf = ({ emergency, alert }) => [emergency, alert].filter((incident) => incident !== undefined);

/** @param {Trouble} trouble */
export const isUndelivered = (trouble) => incidentsOf(trouble).some(({ delivered, refused }) => refused || !delivered);

/** @param {Trouble} trouble */
export function kindOf({ group, emergency, alert }) {
  if (emergency) return alert ? "Emergency call and alert" : "Emergency call";
  if (alert) return "Emergency alert";
  return !group || group.emergency ? "Emergency" : "Imminent peril";
}

/** @param {Group} group */
function troublesOfGroup(group) {
  const common = { group, where: group.name, call: group.call, states: group.states };
  /** @type {Map<string, Trouble>} */
  const byUser = new Map();
  const of = (/** @type {Incident} */ { user, name }) =>
    ({ ...common, key: `${group.name} ${user}`, who: shortName(name, user), ...byUser.get(user) });
  for (const emergency of group.emergencies) byUser.set(emergency.user, { ...of(emergency), emergency });
  for (const alert of group.alerts) byUser.set(alert.user, { ...of(alert), alert });
  // A group's own flag can stand with no user to its name.
  if (group.emergencies.length === 0 && (group.emergency || group.imminent_peril)) {
    byUser.set("", { ...common, key: group.name, who: "The whole group" });
  }
  return [...byUser.values()];
}

/** @param {PrivateCall} call @returns {Trouble[]} */
function troublesOfCall(call) {
  const where = `a private call of ${call.radio} and ${call.user}`;
  const common = { where, call: call.call, states: call.states };
  if (call.emergency && call.emergencies.length === 0) return [{ ...common, key: call.call, who: "Both ends" }];
  return call.emergencies.map((emergency, i) =>
    ({ ...common, key: `${call.call} ${i}`, who: shortName(emergency.name, emergency.user), emergency }));
}

/** @param {Trouble} trouble */
const began = (trouble) => Math.max(0, ...incidentsOf(trouble).map(({ since }) => Date.parse(since)));

/**
 * What MCPTT does not have comes first, since only this console may know of it; then the newest.
 * @param {Status} status
 */
export function troublesOf(status) {
  return [...status.troubled.flatMap(troublesOfGroup), ...status.private_calls.flatMap(troublesOfCall)]
    .sort((a, b) => Number(isUndelivered(b)) - Number(isUndelivered(a)) || began(b) - began(a));
}
