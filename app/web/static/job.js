// The selected job: followed until it ends, with its facts and its buttons.

import { jobPath, json, pause, request } from "./api.js";
import { showDetails } from "./details.js";
import { byId, element, fill } from "./dom.js";
import { count, ended, number, statusBadge, title, waitingFor } from "./format.js";
import { showMap } from "./map.js";
import { showTrace } from "./trace.js";
import { showValues } from "./values.js";

const POLL_SECONDS = 0.25; // often enough for the plot to look live; each poll costs requests
const RETRY_SECONDS = 2; // the server's own Retry-After
const NOISES = {
  noise: "Range noise",
  difference_noise: "Difference noise",
  signal_noise: "Signal noise, dB",
};
let following = new AbortController();

/** Show this job, or none. `changed` is called when the list of jobs is out of date. */
export async function showJob(id, changed) {
  following.abort();
  const { signal } = (following = new AbortController());
  byId("welcome").hidden = Boolean(id);
  byId("job").hidden = true;
  showTrace([]);
  showMap(null);
  showDetails(null);
  showValues(null);
  while (id && !signal.aborted) {
    try {
      await follow(jobPath(id), signal);
      return changed();
    } catch (error) {
      if (signal.aborted) return;
      if (error.status >= 400 && error.status < 500) return showAbsence(id, error);
      await pause(RETRY_SECONDS);
    }
  }
}

async function follow(path, signal) {
  let job = null;
  let [points, cursor] = [[], 0];
  do {
    const attempts = job?.attempts;
    job = await json(`${path}?wait=${job ? POLL_SECONDS : 0}`, { signal });
    if (job.attempts !== attempts) [points, cursor] = [[], 0]; // a new attempt has a new trace
    const page = await json(`${path}/trace?after=${cursor}`, { signal });
    [points, cursor] = [points.concat(page.points), page.next];
    showFacts(job);
    showTrace(job.state === "queued" ? [] : points);
  } while (!ended(job));
  showValues(job.solution);
  if (job.problem_type === "sensor_network" && job.solution) {
    const whole = job.solution_complete ? job.solution : await json(`${path}/solution`, { signal });
    showMap(whole);
    showDetails(whole);
  }
}

const note = (text, tone) => element("p", { className: `note ${tone}` }, text);

function showHeading(name, id, buttons) {
  byId("job").hidden = false;
  byId("job-name").textContent = name;
  byId("job-id").textContent = id;
  for (const button of ["cancel", "download", "delete"]) byId(button).hidden = !buttons[button];
}

function showAbsence(id, error) {
  showHeading("This job cannot be shown", id, {});
  for (const part of ["job-status", "job-wait", "facts"]) fill(byId(part), []);
  fill(byId("notes"), [note(error.message, "bad")]);
}

function showFacts(job) {
  const { solution } = job;
  const progress = job.state === "queued" ? null : job.progress; // if queued again, it starts over
  showHeading(title(job), job.id, { cancel: !ended(job), download: solution, delete: ended(job) });
  fill(byId("job-status"), [statusBadge(job)]);
  byId("job-wait").textContent = waitingFor(job);
  const latest = solution ?? progress;
  const residuals = Object.values(latest?.residuals ?? {}).map((value) => value ?? Infinity);
  const facts = {
    Objective: number(latest?.objective, 9),
    "Worst residual": number(residuals.length ? Math.max(...residuals) : null, 2),
    Method: solution ? `${solution.method} on ${solution.device}` : (latest ?? job).method,
    Iterations: count(solution?.iterations ?? progress?.iteration ?? 0),
    Seconds: number(solution?.solve_seconds ?? progress?.seconds, 3),
  };
  for (const [field, name] of Object.entries(NOISES)) {
    if (solution?.[field] != null) facts[name] = number(solution[field], 2);
  }
  const entries = Object.entries(facts).map(([name, value]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, value)),
  );
  fill(byId("facts"), entries);
  const warnings = (solution?.warnings ?? []).map((text) => note(text, "doubtful"));
  fill(byId("notes"), job.error ? [note(job.error, "bad"), ...warnings] : warnings);

  const path = jobPath(job.id);
  act("cancel", () => request(`${path}/cancel`, { method: "POST" }));
  act("download", () => download(job));
  act("delete", async () => {
    if (!confirm("Delete this job and its solution?")) return;
    await request(path, { method: "DELETE" });
    location.hash = "";
  });
}

function act(button, action) {
  byId(button).onclick = () =>
    action().catch((error) => byId("notes").append(note(error.message, "bad")));
}

/** A plain link cannot carry the key, so the solution is fetched and then saved. */
async function download(job) {
  const response = await request(`${jobPath(job.id)}/solution`);
  const href = URL.createObjectURL(await response.blob());
  element("a", { href, download: `solution-${job.id.slice(0, 8)}.json` }).click();
  await pause(60);
  URL.revokeObjectURL(href);
}
