// The list of jobs, and the workers.

import { json } from "./api.js";
import { badge, byId, element, fill } from "./dom.js";
import { bytes, count, moment, statusBadge, title, waitingFor, words } from "./format.js";

const PAGE_SIZE = 50; // the API's default; the whole list is fetched again at every refresh
const MAX_JOBS = 1000; // the most that GET /jobs gives in one page
const CROWDED = 0.8; // of the cap; the server refuses a key with jobs waiting from 0.9 on
let limit = PAGE_SIZE;

export async function refreshJobs(selected) {
  const page = await json(`jobs?limit=${limit}`);
  const rows = page.jobs.map((job) => row(job, job.id === selected()));
  fill(byId("jobs"), rows);
  byId("job-count").textContent = page.total ? count(page.total) : "none yet";
  byId("more").hidden = page.next === null || limit >= MAX_JOBS;
  byId("more").onclick = () => {
    limit = Math.min(2 * limit, MAX_JOBS);
    refreshJobs(selected);
  };
}

export function clearJobs() {
  fill(byId("jobs"), []);
  byId("job-count").textContent = "";
}

function row(job, current) {
  const details = [words(job.problem_type), moment(job.created_at), waitingFor(job)];
  const link = element(
    "a",
    { href: `#${job.id}`, ariaCurrent: String(current) },
    element("strong", {}, title(job)),
    statusBadge(job),
    element("small", { className: "quiet" }, details.filter(Boolean).join(" · ")),
  );
  return element("li", {}, link);
}

export async function refreshWorkers() {
  // A server that is not ready gives the same facts inside its refusal.
  const { workers, queued = {}, store } = await json("ready").catch((error) => {
    if (error.problem?.workers) return error.problem;
    throw error;
  });
  const groups = new Map();
  for (const { device, ready, busy, compiled } of workers) {
    const [state, tone] = busy ? ["busy", "busy"] : ready ? ["idle", "good"] : ["starting", ""];
    const text = `${device} worker, ${state}${ready && !compiled ? ", compiling" : ""}`;
    groups.set(text, { tone, size: 1 + (groups.get(text)?.size ?? 0) });
  }
  const badges = [...groups].map(([text, { tone, size }]) =>
    badge(size > 1 ? `${size} × ${text}` : text, tone),
  );
  if (!workers.length) badges.push(badge("no worker", "bad"));
  const waiting = Object.values(queued).reduce((sum, jobs) => sum + jobs, 0);
  if (waiting) badges.push(badge(`${count(waiting)} queued`, "doubtful"));
  if (store) badges.push(storeBadge(store));
  fill(byId("workers"), badges.map((child) => element("li", {}, child)));
}

/** Ended jobs make way at the cap, so only waiting and running ones can crowd the store. */
function storeBadge({ used_bytes, max_bytes, active_bytes }) {
  const tone = active_bytes > CROWDED * max_bytes ? "doubtful" : "";
  return badge(`${bytes(used_bytes)} of ${bytes(max_bytes)} stored`, tone);
}
