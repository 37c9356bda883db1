// Painting tracks: their lines, the bands that their 95% regions sweep, their flags and outliers.

import { line } from "./canvas.js";
import { FLAG_COLOURS, TURN } from "./drawing.js";

const TRACK_COLOURS = ["blue", "green", "brown", "teal", "olive", "quiet"]; // no doubtful flag's
const BAND_OPACITY = 0.16;
const BAND_ELLIPSES = 8000; // for all tracks together, so that panning stays smooth
const DOT_PIXELS = 8; // entries that are this far apart get a dot each
const TICK_PIXELS = 9; // of an outlier: long enough to show which way its anchor lies
const MAX_TICKS = 400; // enough to show where outliers gather
const TRAIL_SHARE = 0.04; // of the whole duration: it shows the heading without hiding the rest

const layer = document.createElement("canvas");
let painted = {};

const colourOf = (index) => TRACK_COLOURS[index % TRACK_COLOURS.length];

/** None of this depends on the time, so it is painted once for a view and copied during play. */
export function drawPaths(ctx, scene, view, { magnify, colour }) {
  const state = [view.state, magnify, colour("card"), ctx.canvas.width].join();
  if (painted.scene !== scene || painted.state !== state) {
    painted = { scene, state };
    Object.assign(layer, { width: ctx.canvas.width, height: ctx.canvas.height });
    const own = layer.getContext("2d");
    own.setTransform(ctx.getTransform());
    paintLayer(own, scene, view, magnify, colour);
  }
  ctx.drawImage(layer, 0, 0, ctx.canvas.clientWidth, ctx.canvas.clientHeight);
}

/** A bold line over where each sensor has just been. */
export function drawTrails(ctx, scene, { time, duration }, view, { colour }) {
  ctx.save();
  Object.assign(ctx, { lineWidth: 2.5, lineJoin: "round", lineCap: "round" });
  scene.tracks.forEach((track, index) => {
    const first = Math.max(track.indexAt(time - TRAIL_SHARE * duration), 0);
    ctx.strokeStyle = colour(colourOf(index));
    drawLine(ctx, track.entries.slice(first, track.indexAt(time) + 1), view);
  });
  ctx.restore();
}

function paintLayer(ctx, { tracks, outliers }, view, magnify, colour) {
  // The ellipses are opaque and then fade together, so that the band is no darker for overlaps.
  tracks.forEach(({ entries }, index) => {
    ctx.fillStyle = colour(colourOf(index));
    drawBand(ctx, entries, view, magnify * view.scale, BAND_ELLIPSES / tracks.length);
  });
  ctx.save();
  ctx.resetTransform();
  Object.assign(ctx, { globalCompositeOperation: "destination-in", globalAlpha: BAND_OPACITY });
  ctx.fillRect(0, 0, layer.width, layer.height);
  ctx.restore();

  tracks.forEach(({ entries }, index) => {
    ctx.fillStyle = ctx.strokeStyle = colour(colourOf(index));
    ctx.globalAlpha = 0.75;
    drawLine(ctx, entries, view);
    ctx.globalAlpha = 1;
    const apart = (entry, k) => k === 0 || pixelsBetween(entry, entries[k - 1], view) > DOT_PIXELS;
    drawMarks(ctx, entries.filter(apart), view, 1.5);
  });
  for (const [flag, name] of Object.entries(FLAG_COLOURS).filter(([flag]) => flag !== "ok")) {
    ctx.fillStyle = colour(name);
    const flagged = tracks.flatMap(({ entries }) => entries.filter((entry) => entry.flag === flag));
    drawMarks(ctx, flagged, view, 2);
  }
  ctx.strokeStyle = colour("red");
  drawTicks(ctx, outliers.filter(({ from }) => from.track && view.shows(from)), view);
}

/** Where there are more than `most` ellipses, the largest of each run, so no doubt is hidden. */
function drawBand(ctx, entries, view, scale, most) {
  const inView = (entry) => entry.ellipse && view.shows(entry, entry.ellipse.long * scale);
  const seen = entries.filter(inView);
  const run = Math.ceil(seen.length / most);
  const larger = (one, other) => (other.ellipse.long > one.ellipse.long ? other : one);
  for (let start = 0; start < seen.length; start += run) {
    const entry = seen.slice(start, start + run).reduce(larger);
    const { long, short, angle } = entry.ellipse;
    ctx.beginPath();
    ctx.ellipse(view.column(entry), view.row(entry), long * scale, short * scale, -angle, 0, TURN);
    ctx.fill();
  }
}

/** Entries within a pixel of the last one drawn are skipped. */
function drawLine(ctx, entries, view) {
  let last = null;
  ctx.beginPath();
  for (const entry of entries) {
    if (last && entry !== entries.at(-1) && pixelsBetween(entry, last, view) < 1) continue;
    ctx.lineTo(view.column(entry), view.row(entry));
    last = entry;
  }
  ctx.stroke();
}

function drawMarks(ctx, entries, view, radius) {
  for (const entry of entries.filter((entry) => view.shows(entry))) {
    ctx.fillRect(view.column(entry) - radius, view.row(entry) - radius, 2 * radius, 2 * radius);
  }
}

function drawTicks(ctx, outliers, view) {
  const step = Math.ceil(outliers.length / MAX_TICKS);
  for (const { from, to } of outliers.filter((_, k) => k % step === 0)) {
    const share = TICK_PIXELS / Math.max(pixelsBetween(from, to, view), TICK_PIXELS);
    const tip = { x: from.x + share * (to.x - from.x), y: from.y + share * (to.y - from.y) };
    line(ctx, view.column(from), view.row(from), view.column(tip), view.row(tip));
  }
}

const pixelsBetween = (one, other, view) => Math.hypot(one.x - other.x, one.y - other.y) * view.scale;
