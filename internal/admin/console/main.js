// Starts the console, chooses the page, and redraws it when the gateway's state changes.

import { refreshCalls } from "./calls.js";
import { setUpChime } from "./chime.js";
import { byId, element, show } from "./dom.js";
import { announce, showEmergencies } from "./emergencies.js";
import { moment, sentence } from "./format.js";
import { journalIsLive, refreshJournal, setUpJournal } from "./journal.js";
import { refreshLadder } from "./ladder.js";
import { stopListening } from "./listen.js";
import { follow, live } from "./live.js";
import { notify } from "./notices.js";
import { showOverview } from "./overview.js";
import { setUpLock } from "./token.js";
import { troublesOf } from "./troubles.js";

const tabs = ["overview", "calls", "journal"];
/** Milliseconds between ticks, which move the ages on and fetch what the stream does not carry. */
const tickInterval = 1000;
/** Messages that follow a call's last note, such as its BYE, are waited for this many ticks. */
const ticksAfterNote = 3;

let ticksToFetch = 0;
let fetching = false;
let drawDue = false;

function currentPage() {
  const [, call] = /^#call\/([\w%-]+)$/.exec(location.hash) ?? [];
  if (call) return { page: "call", tab: "calls", call };
  const tab = tabs.find((name) => location.hash === `#${name}`) ?? "overview";
  return { page: tab, tab, call: "" };
}

function draw() {
  drawDue = false;
  const { status, connected } = live;
  byId("connection").textContent = connected ? "● Live" : "○ Not live";
  byId("connection").classList.toggle("live", connected);
  document.body.classList.toggle("stale", !connected);
  if (!status) return;
  show(byId("stale"), !connected && `No contact with the gateway. This is how things stood at ${moment(status.time)}.`);
  show(byId("faults"),
    status.store_fault && element("p", { class: "fault" }, `The stored state needs attention: ${status.store_fault}`),
    status.reload_fault && element("p", { class: "fault" },
      `The new configuration was refused, and the last good one stays in force:\n${status.reload_fault}`));
  const troubles = troublesOf(status);
  announce(troubles);
  if (!connected) document.title = `Not live · ${document.title}`;
  if (currentPage().page === "overview") {
    showEmergencies(troubles, status);
    showOverview(status);
  }
}

/** A timer, because animation frames stop in a hidden tab, whose title must still tell of an emergency. */
function drawSoon() {
  if (!drawDue) setTimeout(draw, 20);
  drawDue = true;
}

async function fetchPage() {
  const { page, call } = currentPage();
  fetching = true;
  if (page === "calls") await refreshCalls();
  if (page === "call") await refreshLadder(call);
  if (page === "journal") await refreshJournal();
  fetching = false;
}

function tick() {
  drawSoon();
  if (!live.connected) ticksToFetch = 1;
  if (!live.connected || fetching || ticksToFetch === 0 || document.hidden) return;
  ticksToFetch--;
  if (currentPage().page !== "journal" || journalIsLive()) fetchPage();
}

function openPage() {
  const { page, tab } = currentPage();
  for (const name of [...tabs, "call"]) byId(`page-${name}`).hidden = name !== page;
  for (const name of tabs) byId(`tab-${name}`).ariaCurrent = name === tab ? "page" : null;
  scrollTo(0, 0);
  drawSoon();
  fetchPage();
}

/** @param {Entry} note */
function onNote(note) {
  ticksToFetch = ticksAfterNote;
  // These leave nothing open for a card to show.
  if (["cancel-refused", "alert-refused", "emergency-refused"].includes(note.kind)) {
    const facts = [sentence(note.kind), note.group, note.name || note.user, note.detail];
    notify("failure", facts.filter(Boolean).join(" · "));
  }
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const typing = event.target instanceof Element && event.target.closest("input, select, dialog");
  if (typing || event.ctrlKey || event.altKey || event.metaKey) return;
  const tab = tabs[Number(event.key) - 1];
  const search = document.querySelector(`#page-${currentPage().page} input[type=search]`);
  if (tab) {
    location.hash = tab;
    byId(`tab-${tab}`).focus();
  } else if (event.key === "/" && search instanceof HTMLElement) {
    event.preventDefault();
    search.focus();
  }
}

setUpLock(stopListening);
setUpChime();
setUpJournal();
byId("group-filter").oninput = drawSoon;
byId("call-filter").oninput = refreshCalls;
byId("banner").onclick = () => scrollTo(0, 0);
addEventListener("click", drawSoon);
addEventListener("hashchange", openPage);
addEventListener("keydown", onKey);
setInterval(tick, tickInterval);
follow(drawSoon, onNote);
openPage();
