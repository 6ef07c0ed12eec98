// Times, lengths and positions as people read them.

/** How far the gateway's clock is ahead of this device's, in milliseconds. */
let skew = 0;

/** @param {string} gatewayTime */
export function setClock(gatewayTime) {
  skew = Date.parse(gatewayTime) - Date.now();
}

/** @param {number} number */
const twoDigits = (number) => String(number).padStart(2, "0");

/** The local time, with its date unless that is today. @param {string} time */
export function moment(time) {
  const date = new Date(time);
  const clock = [date.getHours(), date.getMinutes(), date.getSeconds()].map(twoDigits).join(":");
  if (date.toDateString() === new Date().toDateString()) return clock;
  return `${date.getFullYear()}-${twoDigits(date.getMonth() + 1)}-${twoDigits(date.getDate())} ${clock}`;
}

/** @param {number} milliseconds */
export function length(milliseconds) {
  const seconds = Math.floor(Math.max(0, milliseconds) / 1000);
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (seconds < 60) return `${seconds} s`;
  if (minutes < 60) return `${minutes} min ${seconds % 60} s`;
  return hours < 48 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} days`;
}

/** @param {number} milliseconds */
export function preciseLength(milliseconds) {
  if (milliseconds < 1000) return `${milliseconds.toFixed(1)} ms`;
  return milliseconds < 60_000 ? `${(milliseconds / 1000).toFixed(2)} s` : length(milliseconds);
}

/** @param {string} time */
export const age = (time) => length(Date.now() + skew - Date.parse(time));

/** @param {number} latitude @param {number} longitude */
export const coordinates = (latitude, longitude) => `${latitude.toFixed(5)}, ${longitude.toFixed(5)}`;

/** @param {number} count @param {string} one @param {string} many */
export const plural = (count, one, many = `${one}s`) => `${count} ${count === 1 ? one : many}`;

/** Turns "alert-raised" into "Alert raised". @param {string} kind */
export const sentence = (kind) => kind.charAt(0).toUpperCase() + kind.slice(1).replaceAll("-", " ");

/** A listed name, or else the part of the MCPTT ID that tells users apart. @param {string} name @param {string} id */
export const shortName = (name, id) => name || id.replace(/^sips?:([^@]+)@.*/, "$1");

/** @param {string} kind */
export const isUrgent = (kind) => /^(emergency|alert|peril)-(raised|refused)$/.test(kind);

/** Whether every word of a filter occurs in the texts. @param {string} filter @param {string[]} texts */
export function matches(filter, ...texts) {
  const all = texts.join(" ").toLowerCase();
  return filter.toLowerCase().split(/\s+/).every((word) => all.includes(word));
}
