// The sound of a new emergency. A browser allows it only after a press, so it starts off.

import { byId } from "./dom.js";

const pitches = [880, 660, 880, 660];
const noteSeconds = 0.22;

/** @type {AudioContext | undefined} */
let speaker;

export function chime() {
  if (!speaker) return;
  const start = speaker.currentTime;
  const tone = new OscillatorNode(speaker, { type: "triangle" });
  pitches.forEach((pitch, i) => tone.frequency.setValueAtTime(pitch, start + i * noteSeconds));
  tone.connect(new GainNode(speaker, { gain: 0.3 })).connect(speaker.destination);
  tone.start(start);
  tone.stop(start + pitches.length * noteSeconds);
}

export function setUpChime() {
  byId("sound").onclick = () => {
    speaker?.close();
    speaker = speaker ? undefined : new AudioContext();
    byId("sound").textContent = speaker ? "Sound: on" : "Sound: off";
    chime();
  };
}
