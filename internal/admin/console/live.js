// The gateway's state, kept up to date from its event stream.

import { address, get } from "./api.js";
import { setClock } from "./format.js";

/** The gateway sends a status every 3 s, so a longer silence is a connection that has died without a word. */
const silenceLimit = 10_000;
const retryDelay = 1000;

export const live = {
  connected: false,
  /** @type {Status | undefined} */
  status: undefined,
  /** @type {Map<string, Group>} */
  groups: new Map(),
};

/** When this changes, groups have moved between the nodes of a cluster. @param {Status | undefined} status */
const owners = (status) => JSON.stringify(status?.cluster?.units);

/** @param {() => void} onChange @param {(note: Entry) => void} onNote */
export function follow(onChange, onNote) {
  const stream = new EventSource(address("events"));
  let watchdog = setTimeout(reconnect, silenceLimit);
  /** Groups that the stream has described since the list was asked for. They are newer than the list's. */
  let newer = /** @type {Map<string, Group>} */ (new Map());

  function reconnect() {
    if (stream.onerror === null) return;
    stream.onerror = null;
    stream.close();
    clearTimeout(watchdog);
    live.connected = false;
    onChange();
    setTimeout(follow, retryDelay, onChange, onNote);
  }

  async function loadGroups() {
    newer = new Map();
    /** @type {Group[]} */
    const groups = await get("groups");
    live.groups = new Map(groups.map((group) => [group.name, newer.get(group.name) ?? group]));
    onChange();
  }

  stream.onerror = reconnect;
  stream.onopen = () => loadGroups().catch(reconnect);
  stream.addEventListener("status", (event) => {
    /** @type {Status} */
    const status = JSON.parse(event.data);
    clearTimeout(watchdog);
    watchdog = setTimeout(reconnect, silenceLimit);
    setClock(status.time);
    if (live.connected && owners(live.status) !== owners(status)) loadGroups().catch(reconnect);
    live.status = status;
    live.connected = true;
    onChange();
  });
  stream.addEventListener("group", (event) => {
    /** @type {Group} */
    const group = JSON.parse(event.data);
    newer.set(group.name, group);
    live.groups.set(group.name, group);
    onChange();
  });
  stream.addEventListener("note", (event) => {
    /** @type {Entry} */
    const note = JSON.parse(event.data);
    if (note.kind === "reloaded") loadGroups().catch(reconnect);
    onNote(note);
  });
}
