// A network's files and the role of each. They are kept once sent, to be solved with other options.

import { byId, element, say } from "./dom.js";

const TABLE = /\.((csv|tsv)(\.gz|\.bz2)?|xlsx)$/i;
/** The first that matches a file's name gives its role, so `anchor_ranges.csv` holds ranges. */
const ROLES = {
  differences: /diff|tdoa/i,
  ranges: /range|dist|measure/i,
  signals: /signal|rss/i,
  anchors: /anchor|beacon|station/i,
};
let held = [];
let sent = false;
let send;

export const isTable = (file) => TABLE.test(file.name);

/** `listener` is given the files by their roles. */
export const onTablesReady = (listener) => (send = listener);

/** Hold these files too, and send them all once there are anchors and measurements. */
export function addTables(files) {
  const named = (file) => Object.keys(ROLES).find((role) => ROLES[role].test(file.name));
  const added = files.map((file) => ({ file, role: named(file) }));
  // Newer measurements that continue a job need the same anchors.
  const continuing = byId("options").elements.warm_start.checked;
  const replaced = (role) => role && added.some((table) => table.role === role);
  const kept = held.filter(({ role }) => !sent || (continuing && role === "anchors"));
  held = [...kept.filter(({ role }) => !replaced(role)), ...added];
  sent = false;
  guessAnchors();
  show();
  if (held.length > 1 && holds("anchors")) solve();
}

const holds = (role) => held.some((table) => table.role === role);
const roleOf = (table) => table.role ?? "ranges";

/** Of files whose names do not tell, the smallest: a network has more measurements than anchors. */
function guessAnchors() {
  if (held.length < 2 || holds("anchors")) return;
  const [smallest] = held.filter(({ role }) => !role).sort((a, b) => a.file.size - b.file.size);
  if (smallest) smallest.role = "anchors";
}

function solve() {
  const parts = Object.fromEntries(held.map((table) => [roleOf(table), table.file]));
  if (Object.keys(parts).length < held.length) {
    return say(byId("refusal"), "Two files have the same role. Choose another for one of them.");
  }
  say(byId("refusal"), null);
  sent = true;
  show();
  send(parts);
}

function show() {
  byId("held").hidden = !held.length;
  byId("held-files").replaceChildren(...held.map(row));
  byId("held-alone").textContent = sent ? "Solve again" : "Solve";
  const wanted = holds("anchors")
    ? "Now add the measurements."
    : "Add the anchors, or solve now if they are in this file or there are none.";
  say(byId("held-text"), sent || (holds("anchors") && held.length > 1) ? null : wanted);
}

function row(table) {
  const choices = Object.keys(ROLES).sort().map((role) => element("option", {}, role));
  const menu = element("select", { onchange: () => (table.role = menu.value) }, ...choices);
  menu.value = roleOf(table);
  return element("li", {}, element("label", {}, table.file.name, menu));
}

byId("held-alone").onclick = solve;
byId("held-forget").onclick = () => {
  held = [];
  show();
};
