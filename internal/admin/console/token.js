// The token that actions need. It stays in this tab's session storage, and travels only in a header.

import { Refusal, request } from "./api.js";
import { byId, inputById } from "./dom.js";
import { live } from "./live.js";
import { notify } from "./notices.js";

const dialog = /** @type {HTMLDialogElement} */ (byId("unlock-dialog"));
const actionsOff = "actions are off because no token is configured; set admin.token and reload the gateway";

const operatorName = () => sessionStorage.getItem("operator") ?? "";

/** @param {string} token */
function keep(token) {
  sessionStorage.setItem("token", token);
  byId("lock").textContent = token ? "Lock" : "Unlock";
}

/** Resolves to whether the user gave a token. @param {string} fault @returns {Promise<boolean>} */
function askForToken(fault) {
  keep("");
  byId("unlock-fault").textContent = fault;
  inputById("operator").value = operatorName();
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      inputById("token").value = "";
      resolve(Boolean(sessionStorage.getItem("token")));
    };
  });
}

/**
 * Makes a request with the token, and asks for that until it is right. It gives nothing if the user goes back.
 * @param {(operator: string) => [path: string, options: RequestInit]} compose
 */
export async function authorisedRequest(compose) {
  if (live.status?.actions === false) throw new Refusal(403, actionsOff);
  let haveToken = Boolean(sessionStorage.getItem("token")) || (await askForToken(""));
  while (haveToken) {
    const [path, options] = compose(operatorName());
    try {
      const headers = { Authorization: `Bearer ${sessionStorage.getItem("token")}` };
      return await request(path, { ...options, headers });
    } catch (error) {
      if (!(error instanceof Refusal) || error.status !== 401) throw error;
      haveToken = await askForToken("The gateway refused that token.");
    }
  }
  return undefined;
}

/** @param {() => void} onLock */
export function setUpLock(onLock) {
  keep(sessionStorage.getItem("token") ?? "");
  byId("unlock-back").onclick = () => dialog.close();
  byId("unlock-form").onsubmit = (event) => {
    event.preventDefault();
    keep(inputById("token").value.trim());
    sessionStorage.setItem("operator", inputById("operator").value.trim());
    dialog.close();
  };
  byId("lock").onclick = () => {
    if (sessionStorage.getItem("token")) {
      keep("");
      onLock();
    } else if (live.status?.actions === false) {
      notify("failure", `Cannot unlock: ${actionsOff}.`);
    } else {
      askForToken("");
    }
  };
}
