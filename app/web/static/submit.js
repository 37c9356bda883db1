// Sending dropped files and examples, with the chosen options.

import { json } from "./api.js";
import { byId, element, say } from "./dom.js";
import { EXAMPLES } from "./examples.js";
import { networkSettings, options } from "./settings.js";
import { addTables, isTable, onTablesReady } from "./tables.js";

const form = byId("options");
let submitted;

export const onSubmitted = (listener) => (submitted = listener);

export async function loadMethods() {
  const menu = form.elements.method;
  if (menu.length > 1) return;
  const named = (await json("methods")).methods.filter(({ name }) => name !== "auto");
  const choices = named.map(({ name, summary }) => element("option", { title: summary }, name));
  menu.replaceChildren(menu.options[0], ...choices);
}

/** `parts` holds one `file`, or a network's tables by their roles. */
async function send(parts) {
  byId("sending").hidden = false;
  try {
    const body = new FormData();
    for (const [name, part] of Object.entries(parts)) body.append(name, part);
    body.append("options", JSON.stringify(options(!parts.file)));
    if (!parts.file) body.append("problem", JSON.stringify(networkSettings()));
    submitted(await json("solve/file", { method: "POST", body }));
  } catch (error) {
    const names = Object.values(parts).map(({ name }) => name);
    say(byId("refusal"), `${names.join(", ")}: ${error.message}`);
  } finally {
    byId("sending").hidden = true;
  }
}

/** Tables make a network together, and may arrive one at a time. Any other file is its own job. */
async function take(files) {
  say(byId("refusal"), null);
  for (const file of files) if (!isTable(file)) await send({ file });
  if (files.some(isTable)) addTables(files.filter(isTable));
}

onTablesReady(send);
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
