// Painting a scene. Only what is in view and large enough to see is drawn.

import { line, roundStep } from "./canvas.js";
import { number } from "./format.js";

export const FLAG_COLOURS = { ok: "blue", ambiguous: "orange", underdetermined: "purple" };

const MOST_LABELS = 60;
const MOST_DISCS = 3000; // beyond this, dots are too small to tell from squares, which are quicker
const TURN = 2 * Math.PI;

export function drawScene(pen, scene, view, { magnify, marked, colour, height }) {
  const sensors = scene.sensors.filter((sensor) => view.shows(sensor));
  const anchors = scene.anchors.filter((anchor) => view.shows(anchor));
  const radius = Math.min(Math.max(30 / Math.sqrt(sensors.length), 1), 3.5);
  for (const [flag, name] of Object.entries(FLAG_COLOURS)) {
    const flagged = (sensor) => sensor.flag === flag;
    pen.fillStyle = pen.strokeStyle = colour(name);
    drawEllipses(pen, scene.sensors.filter(flagged), view, magnify * view.scale, radius);
    drawDots(pen, sensors.filter(flagged), view, flag === "ok" ? radius : Math.max(radius, 3.5));
  }
  pen.strokeStyle = colour("orange");
  for (const sensor of scene.sensors) if (sensor.mirror) drawMirror(pen, sensor, view);
  Object.assign(pen, { strokeStyle: colour("red"), lineWidth: 1.5 });
  for (const [from, to] of scene.outliers) join(pen, from, to, view);

  pen.fillStyle = pen.strokeStyle = colour("ink");
  for (const anchor of anchors) drawAnchor(pen, view.column(anchor), view.row(anchor), 3.5 + radius);
  if (marked) ring(pen, marked, view, 10);
  drawScaleBar(pen, view, height, scene.geodetic ? " m" : "");
  pen.fillStyle = colour("quiet");
  const choices = sensors.length > MOST_DISCS ? [] : [[...anchors, ...sensors], anchors];
  for (const node of choices.find(({ length }) => length <= MOST_LABELS) ?? []) {
    pen.fillText(node.id.slice(0, 24), view.column(node) + 8, view.row(node) - 6);
  }
}

function drawEllipses(pen, sensors, view, scale, smallest) {
  for (const sensor of sensors) {
    const { long, short, angle } = sensor.ellipse ?? {};
    if (!(long * scale > smallest + 0.5) || !view.shows(sensor, long * scale)) continue;
    const [column, row] = [view.column(sensor), view.row(sensor)];
    pen.beginPath();
    pen.ellipse(column, row, long * scale, short * scale, -angle, 0, TURN);
    pen.globalAlpha = 0.12;
    pen.fill();
    pen.globalAlpha = 0.45;
    if (long * scale > 2.5) pen.stroke();
  }
  pen.globalAlpha = 1;
}

function drawDots(pen, sensors, view, radius) {
  for (const sensor of sensors) {
    const [column, row] = [view.column(sensor), view.row(sensor)];
    if (sensors.length > MOST_DISCS) {
      pen.fillRect(column - radius, row - radius, 2 * radius, 2 * radius);
    } else {
      pen.beginPath();
      pen.arc(column, row, radius, 0, TURN);
      pen.fill();
    }
  }
}

function drawMirror(pen, sensor, view) {
  if (!view.shows(sensor) && !view.shows(sensor.mirror)) return;
  pen.setLineDash([3, 3]);
  join(pen, sensor, sensor.mirror, view);
  pen.setLineDash([]);
  ring(pen, sensor.mirror, view, 3.5);
}

function drawAnchor(pen, column, row, size) {
  pen.beginPath();
  pen.moveTo(column, row - 1.15 * size);
  pen.lineTo(column + size, row + 0.6 * size);
  pen.lineTo(column - size, row + 0.6 * size);
  pen.fill();
}

function drawScaleBar(pen, view, height, unit) {
  const length = roundStep(50 / view.scale);
  line(pen, 14, height - 12, 14 + length * view.scale, height - 12);
  pen.fillText(number(length) + unit, 14, height - 18);
}

function join(pen, from, to, view) {
  line(pen, view.column(from), view.row(from), view.column(to), view.row(to));
}

function ring(pen, point, view, radius) {
  pen.beginPath();
  pen.arc(view.column(point), view.row(point), radius, 0, TURN);
  pen.stroke();
}
