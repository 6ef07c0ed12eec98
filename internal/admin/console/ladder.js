// One call's messages as a ladder diagram. Each step opens to show the whole message.

import { address, get, reasonOf } from "./api.js";
import { callState } from "./calls.js";
import { byId, element, footnote, show, span } from "./dom.js";
import { isUrgent, moment, preciseLength, sentence } from "./format.js";

/** A gap of this many milliseconds is set in bold: a talker would notice it. */
const slowGap = 300;

/** @param {Step} step */
function mark({ side, outbound, protocol, summary, detail }) {
  if (side === "gateway") {
    const style = isUrgent(summary) ? "badge danger" : "badge";
    return span(style, element("b", {}, sentence(summary)), detail && ` ${detail}`);
  }
  const far = side === "radio" ? "radio" : "MCPTT";
  const direction = outbound === (side === "mcptt") ? "rightward" : "leftward";
  return span(`arrow ${side} ${direction}${protocol === "floor" ? " floor" : ""}`,
    span("unseen", `${outbound ? "To" : "From"} ${far}: `),
    element("small", {}, protocol), " ", element("b", {}, summary));
}

/** @param {Step} step @param {number} index @param {Step[]} steps */
function stepRow(step, index, steps) {
  const gap = step.offset_ms - (steps[index - 1]?.offset_ms ?? 0);
  const route = step.party && `${step.outbound ? "to" : "from"} ${step.party}`;
  return element("details", { class: "step", "data-key": `${step.time} ${step.summary}` },
    element("summary", {},
      span("mono", (step.offset_ms / 1000).toFixed(4)),
      span(`mono gap ${gap >= slowGap ? "slow" : "quiet"}`, index > 0 && `+${preciseLength(gap)}`),
      span("lane", mark(step))),
    element("pre", {}, `${step.time} ${route}\n\n${step.detail}`));
}

/** @param {Ladder} ladder */
function diagram({ call, truncated, steps }) {
  const channels = new Set(steps.filter(({ side }) => side === "radio").map(({ party }) => party));
  return [
    element("div", { class: "panel-head" },
      element("h2", {}, `${call.group || "Private call"} · ${call.name || call.user}`),
      callState(call),
      span("quiet", `${moment(call.started)} · ${call.id}`),
      element("a", { class: "button", href: address(`calls/${encodeURIComponent(call.id)}/pcap`) }, "Download pcap")),
    truncated && footnote("The beginning of this call is not shown."),
    element("div", { class: "ladder-head" },
      span("quiet", "Seconds"),
      span("quiet gap", "Gap"),
      element("div", { class: "parties" },
        span("", "Radio ", span("quiet", [...channels].join(", "))), span("", "Crosspatch"), span("", "MCPTT"))),
    element("div", { "data-key": call.id }, ...steps.map(stepRow)),
    footnote("The radio side shows all signalling on the call's channels from 2 s before it to 2 s after it."),
  ];
}

/** @param {string} id As it stands in the page's address. */
export async function refreshLadder(id) {
  const page = byId("page-call");
  if (page.dataset.call !== id) show(page);
  page.dataset.call = id;
  const children = await get(`calls/${id}`).then(diagram, (error) =>
    [element("p", { class: "panel-head" }, `This call cannot be shown: ${reasonOf(error)}.`)]);
  if (page.dataset.call === id) show(page, ...children);
}
