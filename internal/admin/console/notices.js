// Short messages about what an action did.

import { byId, element } from "./dom.js";

const mostNotices = 4;
const lives = { done: 6000, failure: 20_000 };

/** @param {keyof lives} kind @param {string} text */
export function notify(kind, text) {
  const notices = byId("notices");
  const notice = notices.appendChild(element("p", { class: kind }, text));
  if (notices.childElementCount > mostNotices) notices.firstElementChild?.remove();
  setTimeout(() => notice.remove(), lives[kind]);
}
