// The sensor map's controls: the legend, the search, and the tip under the pointer.

import { extent, painter } from "./canvas.js";
import { byId, element, fill, legendEntry } from "./dom.js";
import { FLAG_COLOURS, drawScene } from "./drawing.js";
import { count, instant, number } from "./format.js";
import { drawPaths, drawTrails } from "./paths.js";
import { sceneOf } from "./scene.js";
import { Timeline } from "./timeline.js";
import { Viewport } from "./viewport.js";

const HIT_RADIUS_PIXELS = 14; // wider than a dot, so that the pointer need not hit it exactly
const CLICK_PIXELS = 4; // a pointer that moves further between press and release is dragging
const canvas = byId("map");
let scene = null;
let markedId = null;
let pressed = null;

const repaint = painter(canvas, (ctx, width, height, colour) => {
  if (!scene) return;
  view.resize(width, height);
  const marked = scene.nodeAt(markedId, timeline.time);
  const style = { magnify: Number(byId("magnify").value), marked, colour, height };
  const current = currentEntries();
  if (scene.tracks.length) drawPaths(ctx, scene, view, style);
  drawTrails(ctx, scene, timeline, view, style);
  drawScene(ctx, scene, current, view, style);
  showTip(marked, width, height);
});
const view = new Viewport(canvas, repaint);
const timeline = new Timeline(repaint);

const currentEntries = () => scene.tracks.flatMap((track) => track.at(timeline.time) ?? []);
const allEntries = () => scene.tracks.flatMap((track) => track.entries);

/** Show a sensor network's whole solution, or no map. */
export function showMap(solution) {
  scene = solution && sceneOf(solution);
  markedId = null;
  byId("map-card").hidden = !scene;
  timeline.load(scene ? allEntries().map(({ time }) => time) : []);
  if (!scene) return;
  byId("find").value = "";
  fill(byId("map-legend"), legend());
  fit();
}

/** Everything, with those corners of the bounds that are not far from it. */
function fit() {
  const nodes = [...scene.anchors, ...scene.sensors, ...allEntries()];
  const points = [...nodes, ...nodes.flatMap(({ mirror }) => mirror ?? [])];
  const [[left, right], [bottom, top]] = ["x", "y"].map((axis) => extent(points.map((p) => p[axis])));
  const reach = 1.5 * Math.max(right - left, top - bottom);
  const near = ({ x, y }) => Math.hypot(x - (left + right) / 2, y - (bottom + top) / 2) < reach;
  view.fit([...points, ...(scene.bounds ?? []).filter(near)]);
}

/** The flags are counted over sensors and over the entries of tracks. */
function legend() {
  const flags = tally([...scene.sensors, ...allEntries()].map(({ flag }) => flag));
  const outliers = Object.entries(tally(scene.outliers.map(({ kind }) => kind)));
  const entries = [
    ["▲", "ink", "anchors", scene.anchors.length],
    ["━", "blue", "tracks", scene.tracks.length],
    ...Object.entries(FLAG_COLOURS).map(([flag, colour]) => ["●", colour, flag, flags[flag]]),
    ...outliers.map(([kind, size]) => ["━", "red", `outlying ${kind}`, size]),
    ["×", "quiet", "disconnected", scene.disconnected],
  ];
  const counted = entries
    .filter((entry) => entry.at(-1))
    .map(([sign, colour, name, size]) => legendEntry(sign, colour, `${name} ${count(size)}`));
  return scene.bounds ? [...counted, legendEntry("┅", "quiet", "bounds")] : counted;
}

function tally(names) {
  const counts = {};
  for (const name of names) counts[name] = (counts[name] ?? 0) + 1;
  return counts;
}

function showTip(marked, width, height) {
  const tip = byId("tip");
  tip.hidden = !(marked && view.shows(marked, 0));
  if (tip.hidden) return;
  const digits = (axis) => (!scene.geodetic ? 8 : axis < 2 ? 10 : 6);
  const facts = [marked.flag];
  if (marked.std != null) facts.push(`std ${number(marked.std, 2)}`);
  if (marked.velocity?.[0] != null) facts.push(`speed ${number(Math.hypot(...marked.velocity), 2)}`);
  const place = marked.position.map((value, axis) => number(value, digits(axis))).join(", ");
  const lines = [marked.id, place, facts.join(", "), ...(marked.track ? [instant(marked.time)] : [])];
  fill(tip, lines.map((text) => element("div", {}, text)));
  const beside = (pixel, size, room) => (pixel + 14 + size < room ? pixel + 14 : pixel - 14 - size);
  tip.style.left = `${beside(view.column(marked), tip.offsetWidth, width)}px`;
  tip.style.top = `${beside(view.row(marked), tip.offsetHeight, height)}px`;
}

function mark(node) {
  if (node?.id !== markedId) repaint();
  markedId = node?.id;
}

function nearest({ offsetX, offsetY }, nodes) {
  let [found, least] = [null, HIT_RADIUS_PIXELS ** 2];
  for (const node of nodes) {
    const squared = (view.column(node) - offsetX) ** 2 + (view.row(node) - offsetY) ** 2;
    if (squared < least) [found, least] = [node, squared];
  }
  return found;
}

const pointedAt = (event) => nearest(event, [...scene.sensors, ...scene.anchors, ...currentEntries()]);

canvas.onpointermove = (event) => event.buttons || mark(pointedAt(event));
canvas.onpointerdown = (event) => mark(pointedAt((pressed = event)));
// A click on a track goes to the time at which its sensor was there.
canvas.onclick = (event) => {
  const dragged = Math.hypot(event.x - pressed.x, event.y - pressed.y) > CLICK_PIXELS;
  const entry = !dragged && !pointedAt(event) && nearest(event, allEntries());
  if (!entry) return;
  timeline.goTo(entry.time);
  mark(entry);
};
byId("magnify").onchange = repaint;
byId("zoom-in").onclick = () => view.zoom(2);
byId("zoom-out").onclick = () => view.zoom(1 / 2);
byId("zoom-fit").onclick = fit;
byId("find").oninput = ({ target }) => {
  const last = scene.nodeAt(target.value);
  if (last && !scene.nodeAt(last.id, timeline.time)) timeline.goTo(last.track.entries[0].time);
  mark(last);
  if (last) view.centreOn(scene.nodeAt(last.id, timeline.time));
};
