// The list of recent calls.

import { get, reasonOf } from "./api.js";
import { badge, byId, callLink, element, footnote, inputById, show, table } from "./dom.js";
import { age, length, matches, moment, sentence } from "./format.js";

const mostRows = 200;

/** @param {Call} call */
export function callState({ active, outcome, emergency }) {
  const tone = outcome === "completed" ? "good" : "warn";
  const ended = outcome ? badge(tone, sentence(outcome)) : badge("plain", "Outside a call");
  return element("div", {}, active ? badge("busy", "In progress") : ended, emergency && badge("danger", "Emergency"));
}

/** @param {Call} call */
const row = (call) => ({
  key: call.id,
  cells: [
    moment(call.started),
    call.group || "Private call",
    call.name || call.user,
    call.active ? age(call.started) : length(Date.parse(call.updated) - Date.parse(call.started)),
    callState(call),
    callLink(call.id, call.id, { class: "mono" }),
  ],
});

export async function refreshCalls() {
  try {
    /** @type {Call[]} */
    const calls = await get("calls");
    const filter = inputById("call-filter").value;
    const found = calls.filter((call) =>
      matches(filter, call.id, call.group, call.name, call.user, call.outcome, call.emergency ? "emergency" : ""));
    show(byId("calls"),
      table(["Started", "Group", "Begun by", "Length", "Outcome", "Messages"], found.slice(0, mostRows).map(row)),
      found.length === 0 && footnote(filter ? "No call matches." : "There has been no call since the gateway started."),
      found.length > mostRows && footnote(`The newest ${mostRows} of ${found.length} calls. Search for the others.`));
  } catch (error) {
    show(byId("calls"), footnote(`The calls cannot be listed: ${reasonOf(error)}.`));
  }
}
