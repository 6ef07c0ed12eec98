// The journal: its search, its pages and its export.

import { address, get, reasonOf } from "./api.js";
import { badge, button, byId, callLink, element, show, table } from "./dom.js";
import { coordinates, isUrgent, moment, preciseLength, sentence } from "./format.js";

const pageSize = 100;
const form = /** @type {HTMLFormElement} */ (byId("journal-query"));

let query = new URLSearchParams();
/** The seq below which each page after the first begins. @type {number[]} */
let pages = [];
/** Counts requests, so that a slow answer cannot replace a newer one. */
let latest = 0;

export function setUpJournal() {
  form.onsubmit = (event) => {
    event.preventDefault();
    search();
  };
  form.onchange = search;
}

function search() {
  query = new URLSearchParams();
  for (const [name, value] of new FormData(form)) {
    const isTime = name === "from" || name === "to";
    if (value) query.set(name, isTime ? new Date(String(value)).toISOString() : String(value));
  }
  byId("export").setAttribute("href", address(`journal.csv?${query}`));
  turnTo([]);
}

/** @param {number[]} starts */
function turnTo(starts) {
  pages = starts;
  refreshJournal();
}

/** A search can read the whole journal, so only the newest page of all entries follows the gateway by itself. */
export const journalIsLive = () => pages.length === 0 && String(query) === "";

/** @param {Entry} entry */
function row({ seq, time, kind, group, name, user, channel, detail, by, latitude, longitude, duration_ms, call }) {
  const details = [
    detail,
    by && `by ${by}`,
    latitude !== undefined && longitude !== undefined && coordinates(latitude, longitude),
    duration_ms && preciseLength(duration_ms),
  ];
  return {
    key: String(seq),
    cells: [
      moment(time),
      isUrgent(kind) ? element("div", {}, badge("danger", sentence(kind))) : sentence(kind),
      group,
      name || user || channel,
      details.filter(Boolean).join(" · "),
      call && callLink(call, call, { class: "mono nowrap" }),
    ],
  };
}

export async function refreshJournal() {
  const number = ++latest;
  /** @type {{entries: Entry[], fault: string}} */
  const { entries, fault } = await get(`journal?${query}&limit=${pageSize}&before=${pages.at(-1) ?? 0}`)
    .catch((error) => ({ entries: [], fault: reasonOf(error) }));
  if (number !== latest) return;
  show(byId("journal"),
    fault && element("p", { class: "fault" }, `Entries may be missing: ${fault}.`),
    table(["Time", "Event", "Group", "Who", "Detail", "Call"], entries.map(row)),
    element("div", { class: "footnote buttons" },
      entries.length === 0 ? "No entry matches." : entries.length < pageSize && "There are no older entries.",
      pages.length > 0 && button("Newer", () => turnTo(pages.slice(0, -1))),
      entries.length === pageSize && button("Older", () => turnTo([...pages, entries[pageSize - 1].seq]))));
}
