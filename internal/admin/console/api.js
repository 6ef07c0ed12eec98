// Requests to the gateway.

/** How long an answer may take to begin, in milliseconds. */
const patience = 15_000;

export class Refusal extends Error {
  /** @param {number} status @param {string} reason */
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

/** The page's own address may hold credentials, which fetch would refuse. @param {string} path */
export const address = (path) => new URL(`api/v1/${path}`, location.origin + location.pathname).href;

/** @param {string} group @param {string} action */
export const groupPath = (group, action) => `groups/${encodeURIComponent(group)}/${action}`;

/** @param {string} path @param {RequestInit} options */
export async function request(path, options = {}) {
  const response = await fetch(address(path), { signal: AbortSignal.timeout(patience), ...options }).catch(() => {
    throw new Refusal(0, "the gateway does not answer");
  });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `the gateway answered ${response.status}`);
}

/** @template T @param {string} path @returns {Promise<T>} */
export const get = async (path) => (await request(path)).json();

/** @param {unknown} error */
export const reasonOf = (error) => (error instanceof Error ? error.message : String(error));
