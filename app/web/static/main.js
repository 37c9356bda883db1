// Ties the parts together. The address holds the selected job, so it can be bookmarked.

import { hasKey, pause, setKey } from "./api.js";
import { byId, say } from "./dom.js";
import { showJob } from "./job.js";
import { clearJobs, refreshJobs, refreshWorkers } from "./overview.js";
import { loadMethods, onSubmitted } from "./submit.js";

const REFRESH_SECONDS = 1.5; // slower than a job's poll, as every open page asks even when idle
const selected = () => location.hash.slice(1);
let lockedOut = false;

async function refresh() {
  try {
    await refreshWorkers();
    if (!lockedOut) await Promise.all([refreshJobs(selected), loadMethods()]);
    say(byId("outage"), null);
  } catch (error) {
    if (error.status !== 401) return say(byId("outage"), `${error.message} Trying again…`);
    lockedOut = true;
    askForKey(hasKey() ? "The server does not know that key." : "This server needs an API key.");
  }
}

function select() {
  showJob(selected(), refresh);
  refresh();
}

function askForKey(prompt) {
  byId("key-prompt").textContent = prompt;
  byId("key-form").hidden = false;
  byId("key").focus();
}

byId("key-change").onclick = () => askForKey("The key is kept in this tab only.");
byId("key-form").onsubmit = (event) => {
  event.preventDefault();
  setKey(byId("key").value.trim());
  event.target.reset();
  event.target.hidden = true;
  lockedOut = false;
  clearJobs();
  select();
};
onSubmitted((job) => (location.hash = job.id));
addEventListener("hashchange", select);

select();
for (;;) {
  await pause(REFRESH_SECONDS);
  if (!document.hidden) await refresh();
}
