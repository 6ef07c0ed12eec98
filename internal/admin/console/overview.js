// Groups, private calls, channels and peers.

import { transmitTest } from "./actions.js";
import { badge, button, byId, callLink, element, footnote, inputById, show, span, table } from "./dom.js";
import { age, matches, plural, shortName } from "./format.js";
import { listenButton } from "./listen.js";
import { live } from "./live.js";

const mostRows = 100;
/** The foot of the level meter, and the band in which speech is neither too quiet nor near clipping, in dBFS. */
const meter = { min: -60, low: -36, optimum: -24, high: -10, max: 0 };

/** @param {Status} status */
export function showOverview(status) {
  byId("load").textContent = `${plural(status.calls, "call")} up, of ${status.call_limit} at most`;
  showGroups();
  show(byId("private-calls"), status.private_calls.length > 0 && privateCalls(status.private_calls));
  show(byId("channels"), ...orNone(status.channels.map(channelItem)));
  show(byId("peers"), ...orNone(status.peers.map(peerItem)));
  show(byId("cluster"), status.cluster ? clusterPanel(status.cluster) : undefined);
}

/** @param {Element[]} items */
const orNone = (items) => (items.length > 0 ? items : [element("li", { class: "quiet" }, `None is ${here()}.`)]);

/** A node of a cluster shows only what it serves. */
const here = () => (live.status?.cluster ? "served by this node" : "configured");

/** @param {Group} group */
const isTroubled = (group) =>
  group.emergency || group.imminent_peril || group.emergencies.length + group.alerts.length > 0;

function showGroups() {
  const filter = inputById("group-filter").value;
  const found = [...live.groups.values()].filter((group) =>
    !filter || matches(filter, group.name, group.id, ...Object.entries(group.talkgroups).flat().map(String)));
  // Rows keep their places while all fit, so that no button moves from under a finger.
  if (found.length > mostRows) {
    const rank = (/** @type {Group} */ group) => (isTroubled(group) ? 0 : group.call ? 1 : 2);
    found.sort((a, b) => rank(a) - rank(b));
  }
  show(byId("groups"),
    table(["Group", "State", "Talker", "Talkgroups", "Actions"], found.slice(0, mostRows).map(groupRow)),
    found.length === 0 && footnote(filter ? "No group matches." : `No group is ${here()}.`),
    found.length > mostRows &&
      footnote(`${mostRows} of ${found.length} groups, the busy ones first. Search for the others.`));
}

/** @param {Group} group */
function groupState(group) {
  if (group.emergency || group.emergencies.length > 0) return badge("danger", "Emergency");
  if (group.imminent_peril) return badge("danger", "Imminent peril");
  if (group.alerts.length > 0) return badge("danger", plural(group.alerts.length, "alert"));
  return group.call ? badge("busy", "In a call") : badge("plain", "Idle");
}

/** @param {Group} group */
function groupRow(group) {
  const talkgroups = Object.entries(group.talkgroups).map((pair) => span("line", pair.join(" ")));
  return {
    key: group.name,
    cells: [
      element("div", { title: group.id }, element("strong", {}, group.name), span("quiet line", group.role)),
      element("div", { title: group.states.join("\n") }, groupState(group)),
      element("div", {},
        group.talker
          ? element("strong", { title: group.talker }, shortName(group.talker_name, group.talker))
          : span("quiet", "Nobody"),
        group.call && callLink(group.call, "Messages", { class: "line", "aria-label": `Messages of ${group.name}` })),
      element("div", {}, ...talkgroups),
      element("div", { class: "buttons" },
        listenButton(group.name),
        button("Test", () => transmitTest(group), { "aria-label": `Test ${group.name}` })),
    ],
  };
}

/** @param {PrivateCall[]} calls */
function privateCalls(calls) {
  const rows = calls.slice(0, mostRows).map((call) => ({
    key: call.call,
    cells: [
      call.radio,
      call.user,
      element("div", {},
        call.emergency ? badge("danger", "Emergency") : badge("busy", call.answered ? "In a call" : "Ringing")),
      call.talker || "Nobody",
      callLink(call.call, "Messages"),
    ],
  }));
  return element("section", { class: "panel" },
    element("div", { class: "panel-head" }, element("h2", {}, "Private calls")),
    table(["Radio", "MCPTT user", "State", "Talker", "Call"], rows),
    calls.length > mostRows && footnote(`${mostRows} of ${calls.length} calls.`));
}

/** @param {Channel} channel */
function channelItem({ name, driver, up, reason, since, busy, level }) {
  const quiet = busy ? "Busy" : "Quiet";
  return element("li", { "data-key": name },
    element("strong", {}, name),
    up ? badge("good", "Up") : badge("warn", "Down"),
    span("quiet", driver),
    span("quiet", `for ${age(since)}`),
    up && element("meter", { ...meter, value: level ?? meter.min, "aria-label": `Audio level of ${name}` }),
    up && span("quiet reading", level === null ? quiet : `${level.toFixed(0)} dBFS`),
    !up && span("whole", reason));
}

/** @param {Cluster} cluster */
function clusterPanel({ node, connected, fault, fenced, unsent, units }) {
  const owners = units.slice(0, mostRows).map(({ name, owner }) =>
    element("li", { "data-key": name }, name, owner ? span("quiet", `on ${owner}`) : badge("warn", "Not served")));
  return element("section", { class: "panel" },
    element("div", { class: "panel-head" }, element("h2", {}, "Cluster")),
    element("ul", { class: "links" },
      element("li", {},
        element("strong", {}, `This is node ${node}`),
        connected ? badge("good", "Joined") : badge("warn", "Cut off"),
        fault && span("whole", fault),
        fenced && span("whole", "It will not key a transmitter until it knows what it owns."),
        unsent > 0 && span("whole", `${plural(unsent, "record")} not yet shared`)),
      ...owners),
    footnote("This console shows only the groups and emergencies of this node."));
}

/** @param {Peer} peer */
function peerItem({ name, state, address, since }) {
  const states = { up: badge("good", "Up"), down: badge("warn", "Down"), unknown: badge("plain", "Not heard yet") };
  return element("li", { "data-key": name },
    element("strong", {}, name), states[state], span("quiet", address), span("quiet", `for ${age(since)}`));
}
