// Painting a scene. Only what is in view and large enough to see is drawn.

import { line, roundStep } from "./canvas.js";
import { number } from "./format.js";

export const FLAG_COLOURS = {
  ok: "blue",
  ambiguous: "orange",
  underdetermined: "purple",
  inconsistent: "red",
};

const MAX_LABELS = 60; // more names than this would cover each other and the dots
const MAX_DISCS = 3000; // beyond this, dots are too small to tell from squares, which are quicker
const MAX_COVER = 1.5; // ellipses that cover the map more often would add up to a solid colour
export const TURN = 2 * Math.PI;

/** `current` holds each track's entry at the time that is shown. */
export function drawScene(ctx, scene, current, view, { magnify, marked, colour, height }) {
  const all = [...scene.sensors, ...current];
  const sensors = all.filter((sensor) => view.shows(sensor));
  const anchors = scene.anchors.filter((anchor) => view.shows(anchor));
  const radius = Math.min(Math.max(30 / Math.sqrt(sensors.length), 1), 3.5);
  if (scene.bounds) drawBounds(ctx, scene.bounds, view, colour("quiet"));
  for (const [flag, name] of Object.entries(FLAG_COLOURS)) {
    const flagged = (sensor) => sensor.flag === flag;
    ctx.fillStyle = ctx.strokeStyle = colour(name);
    drawEllipses(ctx, all.filter(flagged), view, magnify * view.scale, radius);
    drawDots(ctx, sensors.filter(flagged), view, flag === "ok" ? radius : Math.max(radius, 3.5));
  }
  ctx.strokeStyle = colour("orange");
  for (const sensor of all) if (sensor.mirror) drawMirror(ctx, sensor, view);
  Object.assign(ctx, { strokeStyle: colour("red"), lineWidth: 1.5 });
  const now = new Set(current);
  for (const { from, to } of scene.outliers) {
    if (!from.track || now.has(from)) join(ctx, from, to, view);
  }

  ctx.fillStyle = ctx.strokeStyle = colour("ink");
  if (current.length <= MAX_LABELS) for (const entry of current) ring(ctx, entry, view, radius + 1);
  for (const anchor of anchors) drawAnchor(ctx, view.column(anchor), view.row(anchor), 3.5 + radius);
  if (marked) drawEllipses(ctx, [marked], view, magnify * view.scale, radius);
  if (marked) ring(ctx, marked, view, 10);
  drawScaleBar(ctx, view, height, scene.geodetic ? " m" : "");
  const choices = sensors.length > MAX_DISCS ? [] : [[...anchors, ...sensors], anchors];
  Object.assign(ctx, { strokeStyle: colour("card"), lineWidth: 3, lineJoin: "round" });
  for (const node of choices.find(({ length }) => length <= MAX_LABELS) ?? []) {
    const label = [node.id.slice(0, 24), view.column(node) + 8, view.row(node) - 6];
    ctx.fillStyle = colour(node.track ? "ink" : "quiet");
    if (current.length) ctx.strokeText(...label); // a halo, to be legible over tracks
    ctx.fillText(...label);
  }
}

/** A side that is out of view is drawn just outside, since a canvas takes no infinite line. */
function drawBounds(ctx, corners, view, colour) {
  const near = (pixel, size) => Math.min(Math.max(pixel, -5), size + 5);
  const [left, right] = corners.map((corner) => near(view.column(corner), ctx.canvas.clientWidth));
  const [bottom, top] = corners.map((corner) => near(view.row(corner), ctx.canvas.clientHeight));
  ctx.strokeStyle = colour;
  ctx.setLineDash([6, 4]);
  ctx.strokeRect(left, top, right - left, bottom - top);
  ctx.setLineDash([]);
}

function drawEllipses(ctx, sensors, view, scale, smallest) {
  const reach = (sensor) => sensor.ellipse?.long * scale;
  const seen = sensors.filter((one) => reach(one) > smallest + 0.5 && view.shows(one, reach(one)));
  const canvasArea = ctx.canvas.clientWidth * ctx.canvas.clientHeight;
  const share = ({ long, short }) => Math.min((Math.PI * long * short * scale ** 2) / canvasArea, 1);
  const crowded = seen.reduce((sum, { ellipse }) => sum + share(ellipse), 0) > MAX_COVER;
  for (const sensor of seen) {
    const { long, short, angle } = sensor.ellipse;
    ctx.beginPath();
    ctx.ellipse(view.column(sensor), view.row(sensor), long * scale, short * scale, -angle, 0, TURN);
    ctx.globalAlpha = 0.12;
    if (!crowded) ctx.fill();
    ctx.globalAlpha = crowded ? 0.22 : 0.45;
    if (long * scale > 2.5) ctx.stroke();
  }
  ctx.globalAlpha = 1;
}

function drawDots(ctx, sensors, view, radius) {
  for (const sensor of sensors) {
    const [column, row] = [view.column(sensor), view.row(sensor)];
    if (sensors.length > MAX_DISCS) {
      ctx.fillRect(column - radius, row - radius, 2 * radius, 2 * radius);
    } else {
      ctx.beginPath();
      ctx.arc(column, row, radius, 0, TURN);
      ctx.fill();
    }
  }
}

function drawMirror(ctx, sensor, view) {
  if (!view.shows(sensor) && !view.shows(sensor.mirror)) return;
  ctx.setLineDash([3, 3]);
  join(ctx, sensor, sensor.mirror, view);
  ctx.setLineDash([]);
  ring(ctx, sensor.mirror, view, 3.5);
}

function drawAnchor(ctx, column, row, size) {
  ctx.beginPath();
  ctx.moveTo(column, row - 1.15 * size);
  ctx.lineTo(column + size, row + 0.6 * size);
  ctx.lineTo(column - size, row + 0.6 * size);
  ctx.fill();
}

function drawScaleBar(ctx, view, height, unit) {
  const length = roundStep(50 / view.scale);
  line(ctx, 14, height - 12, 14 + length * view.scale, height - 12);
  ctx.fillText(number(length) + unit, 14, height - 18);
}

function join(ctx, from, to, view) {
  line(ctx, view.column(from), view.row(from), view.column(to), view.row(to));
}

function ring(ctx, point, view, radius) {
  ctx.beginPath();
  ctx.arc(view.column(point), view.row(point), radius, 0, TURN);
  ctx.stroke();
}
