// Sending dropped files and examples, with the chosen options.

import { json } from "./api.js";
import { byId, element, say } from "./dom.js";
import { EXAMPLES } from "./examples.js";

const TABLE = /\.(csv|tsv)(\.gz|\.bz2)?$/i;
const ANCHORS = /anchor|beacon|station/i;
const RANGES = /range|dist|measure/i;
const form = byId("options");
let submitted;
let held = null;

export const onSubmitted = (listener) => (submitted = listener);

export async function loadMethods() {
  const menu = form.elements.method;
  if (menu.length > 1) return;
  const named = (await json("methods")).methods.filter(({ name }) => name !== "auto");
  const choices = named.map(({ name, summary }) => element("option", { title: summary }, name));
  menu.replaceChildren(menu.options[0], ...choices);
}

function options() {
  const { method, tolerance, time_limit } = form.elements;
  const numbers = [tolerance, time_limit].filter((input) => input.value);
  const chosen = Object.fromEntries(numbers.map((input) => [input.name, input.valueAsNumber]));
  return method.value ? { ...chosen, method: method.value } : chosen;
}

async function send(parts) {
  hold(null);
  const body = new FormData();
  for (const [name, part] of Object.entries(parts)) body.append(name, part);
  body.append("options", JSON.stringify(options()));
  if (parts.ranges) body.append("problem", JSON.stringify({ loss: form.elements.loss.value }));
  byId("sending").hidden = false;
  try {
    submitted(await json("solve/file", { method: "POST", body }));
  } catch (error) {
    say(byId("refusal"), `${(parts.file ?? parts.ranges).name}: ${error.message}`);
  } finally {
    byId("sending").hidden = true;
  }
}

/** Tables go in pairs, which may arrive one at a time. Any other file is a job of its own. */
async function take(files) {
  say(byId("refusal"), null);
  const tables = files.filter((file) => TABLE.test(file.name));
  for (const file of files) if (!tables.includes(file)) await send({ file });
  if (held && tables.length === 1) tables.push(held);
  if (tables.length === 1) hold(tables[0]);
  else if (tables.length === 2) await send(roles(...tables));
  else if (tables.length) say(byId("refusal"), "A network is two CSV files: anchors and ranges.");
}

/** By their names, or else by size: a network has more ranges than anchors. */
function roles(first, second) {
  const likeAnchors = ({ name }) => ANCHORS.test(name) - RANGES.test(name);
  const lead = likeAnchors(first) - likeAnchors(second) || second.size - first.size;
  return lead >= 0 ? { anchors: first, ranges: second } : { anchors: second, ranges: first };
}

function hold(file) {
  held = file;
  byId("held").hidden = !file;
  byId("held-text").textContent = file ? `Holding ${file.name}. Now add the other CSV file.` : "";
}

byId("held-alone").onclick = () => send({ ranges: held });
byId("held-forget").onclick = () => hold(null);
byId("files").onchange = ({ target }) => {
  take([...target.files]);
  target.value = "";
};

addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", () => document.body.classList.remove("dragging"));
addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  take([...event.dataTransfer.files]);
});

byId("examples").append(...Object.keys(EXAMPLES).map((name) => element("option", {}, name)));
byId("examples").onchange = ({ target }) => {
  const name = target.value;
  target.value = "";
  take([new File([JSON.stringify(EXAMPLES[name]())], name)]);
};
