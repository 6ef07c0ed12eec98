// Plays one group's speech.

import { groupPath, reasonOf } from "./api.js";
import { button, byId, show } from "./dom.js";
import { notify } from "./notices.js";
import { authorisedRequest } from "./token.js";

const wavHeaderSize = 44;
const sampleRate = 8000;
/** Seconds of speech in hand against jitter, and the most by which the sound may fall behind. */
const cushion = 0.15;
const mostBehind = 1.5;

/** @type {{group: string, stop: AbortController} | undefined} */
let session;

/** @param {string} group */
export function listenButton(group) {
  const on = session?.group === group;
  return button("Listen", () => (on ? stopListening() : listen(group)), {
    "aria-pressed": on, "aria-label": `Listen to ${group}`,
  });
}

export function stopListening() {
  session?.stop.abort();
  session = undefined;
  show(byId("listening"));
}

/** @param {string} group */
async function listen(group) {
  stopListening();
  const stop = new AbortController();
  const speaker = new AudioContext({ sampleRate });
  session = { group, stop };
  try {
    const response = await authorisedRequest((by) =>
      [`${groupPath(group, "audio")}?${new URLSearchParams({ by })}`, { signal: stop.signal }]);
    if (response?.body) {
      show(byId("listening"), `Listening to ${group}`, button("Stop", stopListening));
      await play(response.body, speaker);
      throw new Error("the gateway ended the stream");
    }
  } catch (error) {
    if (!stop.signal.aborted) notify("failure", `Not listening to ${group}: ${reasonOf(error)}.`);
  } finally {
    if (session?.stop === stop) stopListening();
    await speaker.close();
  }
}

/** @param {ReadableStream<Uint8Array>} stream @param {AudioContext} speaker */
async function play(stream, speaker) {
  const reader = stream.getReader();
  let headerLeft = wavHeaderSize;
  let pending = new Uint8Array();
  let due = 0;
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    pending = Uint8Array.from([...pending, ...read.value.subarray(headerLeft)]);
    headerLeft = Math.max(0, headerLeft - read.value.length);
    const octets = new DataView(pending.buffer);
    const samples = Float32Array.from({ length: pending.length >> 1 }, (_, i) => octets.getInt16(2 * i, true) / 32768);
    pending = pending.slice(2 * samples.length);
    if (due < speaker.currentTime) due = speaker.currentTime + cushion;
    if (samples.length === 0 || due > speaker.currentTime + mostBehind) continue;
    const buffer = new AudioBuffer({ length: samples.length, sampleRate });
    buffer.copyToChannel(samples, 0);
    const source = new AudioBufferSourceNode(speaker, { buffer });
    source.connect(speaker.destination);
    source.start(due);
    due += buffer.duration;
  }
}
