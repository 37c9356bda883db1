// The form of options, read into the API's fields. What is left empty keeps the server's default.

import { byId } from "./dom.js";

const fields = byId("options").elements;

export function options(ofNetwork) {
  const chosen = { ...numbers("tolerance", "time_limit"), method: fields.method.value || undefined };
  if (!ofNetwork || !fields.warm_start.checked) return chosen;
  if (!location.hash.slice(1)) throw new Error("no job is shown, so there is none to continue");
  return { ...chosen, warm_start: location.hash.slice(1) };
}

export function networkSettings() {
  const calibrate = fields.calibrate.value;
  return {
    loss: fields.loss.value,
    calibrate: calibrate === "auto" ? calibrate : calibrate ? calibrate.split(",") : undefined,
    motion: fields.motion.value || numbers("acceleration_std"),
    bounds: bounds(),
    path_loss: numbers("power_at_1m", "exponent"),
    columns: pairs("columns", (text) => (/^\d+$/.test(text) ? Number(text) : text)),
    units: pairs("units", String),
    sheets: pairs("sheets", String),
  };
}

/** Those of these fields that are filled in, if any is. */
function numbers(...names) {
  const given = names.filter((name) => fields[name].value);
  if (given.length) return Object.fromEntries(given.map((name) => [name, fields[name].valueAsNumber]));
}

/** Numbers between commas. An empty place, or an empty side, is no bound. */
function bounds() {
  const [lower, upper] = [fields.lower, fields.upper].map(({ name, value }) => {
    if (!value.trim()) return null;
    const limits = value.split(",").map((text) => (text.trim() ? Number(text) : null));
    if (!limits.some(Number.isNaN)) return limits;
    throw new Error(`the ${name} bounds are "${value}"; expected numbers between commas`);
  });
  const none = (lower ?? upper)?.map(() => null);
  return none && { lower: lower ?? none, upper: upper ?? none };
}

/** From text such as `distance=d, time=1`. */
function pairs(name, read) {
  const parts = fields[name].value.split(",").filter((part) => part.trim());
  const entries = parts.map((part) => {
    const [, role, value] = part.match(/^([^=]+)=(.+)$/) ?? [];
    if (!role) throw new Error(`${name} has "${part.trim()}"; expected a role, = and its value`);
    return [role.trim(), read(value.trim())];
  });
  if (entries.length) return Object.fromEntries(entries);
}

fields.motion.onchange = () => (fields.acceleration_std.disabled = fields.motion.value === "static");
