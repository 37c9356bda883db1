// Calls to the server. Addresses are relative, so the page works behind a proxy's prefix.

const KEY = "coneserve-key";

export class Refusal extends Error {
  /** `status` is 0 if the server could not be reached. */
  constructor(status, problem) {
    super(problem.detail ?? `The server answered ${status}.`);
    Object.assign(this, { status, problem });
  }
}

/** The key is kept for this tab only. */
export const setKey = (key) => sessionStorage.setItem(KEY, key);
export const hasKey = () => Boolean(sessionStorage.getItem(KEY));

export const jobPath = (id) => `jobs/${encodeURIComponent(id)}`;

export const pause = (seconds) => new Promise((resume) => setTimeout(resume, 1000 * seconds));

export async function request(path, settings = {}) {
  let response;
  try {
    response = await fetch(path, { ...settings, headers: authorization(), cache: "no-store" });
  } catch {
    throw new Refusal(0, { detail: "The server cannot be reached." });
  }
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => ({})));
  return response;
}

export const json = async (path, settings) => (await request(path, settings)).json();

/** A header holds bytes, so the key goes as its UTF-8. */
function authorization() {
  if (!hasKey()) return {};
  const bytes = new TextEncoder().encode(sessionStorage.getItem(KEY));
  return { Authorization: `Bearer ${String.fromCharCode(...bytes)}` };
}
