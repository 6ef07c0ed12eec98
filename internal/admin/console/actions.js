// Orders to the gateway. Each is confirmed first, because none can be taken back.

import { groupPath, reasonOf } from "./api.js";
import { byId } from "./dom.js";
import { live } from "./live.js";
import { notify } from "./notices.js";
import { authorisedRequest } from "./token.js";

/** @param {string} title @param {string} text @param {string} yes @returns {Promise<boolean>} */
function confirmed(title, text, yes) {
  const dialog = /** @type {HTMLDialogElement} */ (byId("confirm-dialog"));
  byId("confirm-title").textContent = title;
  byId("confirm-text").textContent = text;
  byId("confirm-yes").textContent = yes;
  byId("confirm-yes").onclick = () => dialog.close("yes");
  byId("confirm-back").onclick = () => dialog.close();
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

/** @param {string} path @param {() => object} body Asked for at the last moment. @param {string} what */
async function order(path, body, what) {
  try {
    const sent = await authorisedRequest((by) => [path, { method: "POST", body: JSON.stringify({ ...body(), by }) }]);
    if (sent) notify("done", `${what} has been ordered.`);
  } catch (error) {
    notify("failure", `${what} failed: ${reasonOf(error)}.`);
  }
}

/** @param {string} group @param {Incident} alert */
export async function cancelAlert(group, alert) {
  const text = `The alert in ${group} ends on the radio side and on MCPTT. Be sure that this user is safe.`;
  if (await confirmed(`Cancel the alert of ${alert.name || alert.user}?`, text, "Cancel the alert")) {
    await order(groupPath(group, "cancel"), () => ({ alert: alert.user }), "The cancel");
  }
}

/** @param {string} group @param {string} what */
export async function endEmergency(group, what) {
  const inEmergency = () => live.status?.troubled.find(({ name }) => name === group)?.emergencies ?? [];
  const seen = new Set(inEmergency().map(({ user }) => user));
  const body = () => {
    const newcomer = inEmergency().find(({ user }) => !seen.has(user));
    if (newcomer) throw new Error(`${newcomer.name || newcomer.user} has declared an emergency meanwhile`);
    return { emergency: true };
  };
  const text = "It ends for every user of the group, on the radio side and on MCPTT. Alerts stay open.";
  if (await confirmed(`End the ${what} in ${group}?`, text, `End the ${what}`)) {
    await order(groupPath(group, "cancel"), body, "The cancel");
  }
}

/** @param {Group} group */
export async function transmitTest(group) {
  const channels = Object.keys(group.talkgroups).join(", ");
  const text = `This keys ${channels}. Every radio in the group hears three rising notes.`;
  if (await confirmed(`Send a test to ${group.name}?`, text, "Transmit")) {
    await order(groupPath(group.name, "test"), () => ({}), "The test");
  }
}
