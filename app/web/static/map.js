// The sensor map's controls: the legend, the search, and the tip under the pointer.

import { painter } from "./canvas.js";
import { byId, element, fill, legendEntry } from "./dom.js";
import { FLAG_COLOURS, drawScene } from "./drawing.js";
import { count, number } from "./format.js";
import { sceneOf } from "./scene.js";
import { Viewport } from "./viewport.js";

const HIT_RADIUS_PIXELS = 14; // wider than a dot, so that the pointer need not hit it exactly
const canvas = byId("map");
let scene = null;
let marked = null;

const repaint = painter(canvas, (ctx, width, height, colour) => {
  if (!scene) return;
  view.resize(width, height);
  drawScene(ctx, scene, view, { magnify: Number(byId("magnify").value), marked, colour, height });
  showTip(width, height);
});
const view = new Viewport(canvas, repaint);

/** Show a sensor network's whole solution, or no map. */
export function showMap(solution) {
  scene = solution && sceneOf(solution);
  marked = null;
  byId("map-card").hidden = !scene;
  if (!scene) return;
  byId("find").value = "";
  fill(byId("map-legend"), legend());
  fit();
}

function fit() {
  view.fit([...scene.nodes.values(), ...scene.sensors.flatMap(({ mirror }) => mirror ?? [])]);
}

function legend() {
  const flagged = (flag) => scene.sensors.filter((sensor) => sensor.flag === flag).length;
  const entries = [
    ["▲", "ink", "anchors", scene.anchors.length],
    ...Object.entries(FLAG_COLOURS).map(([flag, colour]) => ["●", colour, flag, flagged(flag)]),
    ["━", "red", "outlying ranges", scene.outliers.length],
    ["×", "quiet", "disconnected", scene.disconnected],
  ];
  return entries
    .filter((entry) => entry.at(-1))
    .map(([sign, colour, name, size]) => legendEntry(sign, colour, `${name} ${count(size)}`));
}

function showTip(width, height) {
  const tip = byId("tip");
  tip.hidden = !(marked && view.shows(marked, 0));
  if (tip.hidden) return;
  const lines = [
    marked.id,
    marked.position.map((value) => number(value, scene.geodetic ? 10 : 8)).join(", "),
    marked.std == null ? marked.flag : `${marked.flag}, std ${number(marked.std, 2)}`,
  ];
  fill(tip, lines.map((text) => element("div", {}, text)));
  const beside = (pixel, size, room) => (pixel + 14 + size < room ? pixel + 14 : pixel - 14 - size);
  tip.style.left = `${beside(view.column(marked), tip.offsetWidth, width)}px`;
  tip.style.top = `${beside(view.row(marked), tip.offsetHeight, height)}px`;
}

function mark(node) {
  if (node !== marked) repaint();
  marked = node;
}

function nearest({ offsetX, offsetY }) {
  let [found, least] = [null, HIT_RADIUS_PIXELS ** 2];
  for (const node of scene.nodes.values()) {
    const squared = (view.column(node) - offsetX) ** 2 + (view.row(node) - offsetY) ** 2;
    if (squared < least) [found, least] = [node, squared];
  }
  return found;
}

canvas.onpointermove = (event) => event.buttons || mark(nearest(event));
canvas.onpointerdown = (event) => mark(nearest(event));
byId("magnify").onchange = repaint;
byId("zoom-in").onclick = () => view.zoom(2);
byId("zoom-out").onclick = () => view.zoom(1 / 2);
byId("zoom-fit").onclick = fit;
byId("find").oninput = ({ target }) => {
  mark(scene.nodes.get(target.value) ?? null);
  if (marked) view.centreOn(marked);
};
