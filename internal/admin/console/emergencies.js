// The banner that every page shows while an emergency is open, and the overview's cards.

import { cancelAlert, endEmergency } from "./actions.js";
import { chime } from "./chime.js";
import { badge, button, byId, callLink, element, show, span } from "./dom.js";
import { age, coordinates, moment, plural } from "./format.js";
import { listenButton } from "./listen.js";
import { live } from "./live.js";
import { plot } from "./plot.js";
import { incidentsOf, isUndelivered, kindOf } from "./troubles.js";

/** @typedef {import("./troubles.js").Trouble} Trouble */
/** @typedef {import("./plot.js").Place} Place */

const cardsAtOnce = 24;
const namesInBanner = 4;
const longestTrack = 50;

let cardLimit = cardsAtOnce;
/** The positions seen for each open trouble since the page was loaded. @type {Map<string, Place[]>} */
let tracks = new Map();
let announced = new Set();

/** @param {Trouble} trouble */
const locatedIncident = (trouble) => incidentsOf(trouble)
  .filter(({ located }) => located)
  .sort((a, b) => Date.parse(b.located ?? "") - Date.parse(a.located ?? ""))
  .at(0);

/** @param {Trouble} trouble */
function extendedTrack(trouble) {
  const track = tracks.get(trouble.key) ?? [];
  const { latitude = null, longitude = null } = locatedIncident(trouble) ?? {};
  const last = track.at(-1);
  if (latitude === null || longitude === null) return track;
  if (last?.latitude === latitude && last.longitude === longitude) return track;
  return [...track, { latitude, longitude, label: trouble.who }].slice(-longestTrack);
}

/** @param {Trouble[]} troubles */
export function announce(troubles) {
  const open = new Set(troubles.flatMap(({ key, alert, emergency }) =>
    [key, alert && `${key} alert`, emergency && `${key} call`].filter(Boolean)));
  if ([...open].some((key) => !announced.has(key))) chime();
  announced = open;
  tracks = new Map(troubles.map((trouble) => [trouble.key, extendedTrack(trouble)]));

  const headline = `▲ ${plural(troubles.length, "open emergency", "open emergencies")}`;
  const undelivered = troubles.filter(isUndelivered).length;
  const names = troubles.slice(0, namesInBanner).map(({ who, where }) => `${who} in ${where}`);
  if (troubles.length > namesInBanner) names.push(`${troubles.length - namesInBanner} more`);
  if (undelivered > 0) names.unshift(`${undelivered} not delivered`);
  document.title = troubles.length > 0 ? `${headline} · Crosspatch` : "Crosspatch";
  show(byId("banner"), troubles.length > 0 &&
    element("a", { href: "#overview" }, element("strong", {}, headline), element("span", {}, names.join(" · "))));
}

/** @param {Trouble[]} troubles @param {Status} status */
export function showEmergencies(troubles, status) {
  const shown = troubles.slice(0, cardLimit);
  const clear = live.connected ? "✓ No open emergency or alert" : "Nothing was open when contact was lost";
  const showMore = () => (cardLimit += cardsAtOnce);
  show(byId("emergencies"),
    troubles.length === 0 && element("p", { class: "all-clear" }, clear),
    ...shown.map((trouble) => card(trouble, shown, status)),
    troubles.length > shown.length &&
      element("p", {}, `${troubles.length - shown.length} more are open. `, button("Show more", showMore)));
}

/** @param {Incident} incident @param {Trouble} trouble @param {Status} status */
function delivery(incident, { group }, status) {
  if (incident.cancelling) return badge("busy", "Cancel under way");
  if (incident.refused) return badge("warn", "Refused by MCPTT");
  if (!incident.delivered) return badge("warn", "Not yet delivered to MCPTT");
  if (incident.channel) return badge("good", "MCPTT has it");
  // Radios do not acknowledge, so the most that is known is whether their channels are up.
  const down = status.channels.filter(({ name, up }) => !up && Object.hasOwn(group?.talkgroups ?? {}, name));
  if (down.length > 0) return badge("warn", `From MCPTT; channel down: ${down.map(({ name }) => name).join(", ")}`);
  return span("", "From MCPTT", span("quiet", " · unconfirmed"));
}

/** @param {Trouble} trouble @param {Trouble[]} all @param {Status} status */
function card(trouble, all, status) {
  const { group, emergency, alert } = trouble;
  const incidents = incidentsOf(trouble);
  const first = [...incidents].sort((a, b) => Date.parse(a.since) - Date.parse(b.since)).at(0);
  const kind = kindOf(trouble);
  const reason = incidents.map((incident) => incident.reason).find((text) => !kind.toLowerCase().includes(text));
  const track = tracks.get(trouble.key) ?? [];
  const here = track.at(-1);
  const located = locatedIncident(trouble)?.located;
  const states = [...new Set([...trouble.states, ...incidents.flatMap((incident) => incident.states)])];
  const groupFlag = group?.emergency || emergency ? "emergency" : "imminent peril";
  /** @param {string} term @param {import("./dom.js").Child[]} value */
  const fact = (term, ...value) => [element("dt", {}, term), element("dd", {}, ...value)];
  return element("article", { class: "incident", "data-key": trouble.key },
    element("div", {},
      element("div", {},
        element("p", { class: "kind" }, `▲ ${kind}`, reason && ` · ${reason}`),
        element("h2", {}, trouble.who),
        first && span("quiet", first.channel && `Unit ${first.unit} on ${first.channel} · `, first.user)),
      element("dl", {},
        ...fact(group ? "Group" : "In", element("strong", {}, trouble.where)),
        ...(first ? fact("Since", moment(first.since), span("quiet", ` · ${age(first.since)} ago`)) : []),
        ...fact("Position", here ? coordinates(here.latitude, here.longitude) : "Not known",
          !!located && span("quiet nowrap", ` · ${age(located)} old`)),
        ...(emergency ? fact("Call", delivery(emergency, trouble, status)) : []),
        ...(alert ? fact("Alert", delivery(alert, trouble, status)) : []))),
    here && plot(track, all.flatMap((other) => (other === trouble ? [] : tracks.get(other.key)?.slice(-1) ?? []))),
    element("p", { class: "states" }, ...states.map((state) => element("code", {}, state))),
    element("footer", { class: "buttons" },
      group && alert && button("Cancel alert", () => cancelAlert(group.name, alert)),
      group && (emergency || !alert) && button(`End ${groupFlag}`, () => endEmergency(group.name, groupFlag)),
      group && listenButton(group.name),
      trouble.call && callLink(trouble.call, "Messages", { class: "button" })));
}
