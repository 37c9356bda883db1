// How numbers and jobs are put into words.

import { badge } from "./dom.js";

const TONES = {
  optimal: "good",
  stationary: "good",
  feasible: "good",
  running: "busy",
  queued: "",
  cancelled: "",
  failed: "bad",
  numerical_error: "bad",
};

const CENTURY = [2000, 2100].map((year) => Date.UTC(year) / 1000);

export const count = (value) => value.toLocaleString("en-US");

export function number(value, digits = 7) {
  if (value == null) return "–";
  const rounded = Number(value.toPrecision(digits));
  const plain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e9);
  return plain ? String(rounded) : rounded.toExponential();
}

/** A measurement's time. One that is a date of this century in Unix time is shown as that date. */
export function instant(seconds) {
  if (!(seconds > CENTURY[0] && seconds < CENTURY[1])) return `${number(seconds, 12)} s`;
  return new Date(Math.round(1000 * seconds)).toISOString().replace("T", " ").replace("Z", " UTC");
}

export const words = (name) => name.replaceAll("_", " ");

export const title = (job) => job.name ?? `Job ${job.id.slice(0, 8)}`;

export const ended = (job) => job.state !== "queued" && job.state !== "running";

export function statusBadge(job) {
  const status = job.solution?.status ?? job.state;
  return badge(words(status), TONES[status] ?? "doubtful");
}

/** What a job is waiting for, or "" if it is not. */
export function waitingFor({ ahead, compiling }) {
  if (compiling) return "waiting for the compiler";
  if (ahead == null) return "";
  return ["next in line", "1 job ahead"][ahead] ?? `${count(ahead)} jobs ahead`;
}

export function bytes(size) {
  const power = Math.min(Math.max(Math.floor(Math.log10(size) / 3), 0), 4);
  return `${number(size / 1000 ** power, 3)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function moment(stamp) {
  const date = new Date(stamp);
  const today = date.toDateString() === new Date().toDateString();
  return today ? date.toLocaleTimeString() : date.toLocaleString();
}
