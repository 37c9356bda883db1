// The residuals on a log scale. A potential is a logarithm already, and has its own axis.

import { extent, line, multiples, painter, roundStep } from "./canvas.js";
import { byId, fill, legendEntry } from "./dom.js";
import { number, words } from "./format.js";

const COLOURS = ["blue", "orange", "green", "purple", "red", "quiet"];
const SMALLEST_EXPONENT = -17; // just below double precision, so tiny values do not stretch the axis
const ROUNDING_EXPONENT = -14; // a residual that stays below this would only squeeze the others
const MARGIN = { left: 46, right: 56, top: 10, bottom: 24 }; // pixels for the axes' labels
let points = [];
let residuals = [];
let potential = [];

const repaint = painter(byId("trace"), paint);
byId("against").onchange = repaint;

export function showTrace(trace) {
  points = trace;
  const names = new Set(points.flatMap((point) => Object.keys(point.residuals)));
  residuals = [...names].map((name, index) => ({
    name,
    colour: COLOURS[index % COLOURS.length],
    values: points.map((point) => exponent(point.residuals[name])),
  }));
  potential = points.map((point) => point.potential ?? NaN);

  const last = points.at(-1);
  const legend = residuals.map(({ name, colour }) =>
    legendEntry("━", colour, `${words(name)} ${number(last.residuals[name], 2)}`),
  );
  if (potential.some(Number.isFinite)) {
    const latest = number(potential.findLast(Number.isFinite), 4);
    legend.push(legendEntry("┅", "ink", `potential ${latest} (right axis)`));
  }
  fill(byId("trace-legend"), legend);
  byId("trace-card").hidden = !legend.length;
  repaint();
}

const exponent = (value) => (value > 0 ? Math.max(Math.log10(value), SMALLEST_EXPONENT) : NaN);

/** A map from `low`…`high` to the pixels `from`…`to`, with round ticks `least` or more apart. */
function axis([low, high], from, to, spacing, least = 0) {
  if (!Number.isFinite(low)) [low, high] = [-8, 0];
  if (!(high - low > 1e-9 * Math.abs(low))) high = low + (Math.abs(low) || 1);
  const step = Math.max(least, roundStep(((high - low) * spacing) / Math.abs(to - from)));
  const place = (value) => from + ((value - low) / (high - low)) * (to - from);
  return Object.assign(place, { ticks: multiples(step, low, high) });
}

function paint(ctx, width, height, colour) {
  const [left, right] = [MARGIN.left, width - MARGIN.right];
  const [top, bottom] = [MARGIN.top, height - MARGIN.bottom];
  const against = byId("against").value;
  const along = points.map((point) => point[against]);
  const x = axis([0, extent(along)[1]], left, right, 80, against === "iteration" ? 1 : 0);
  const drawn = residuals.filter(({ values }) => values.some((value) => value > ROUNDING_EXPONENT));
  const [low, high] = extent(drawn.flatMap(({ values }) => values).filter(Number.isFinite));
  const y = axis([Math.floor(low), Math.ceil(high)], bottom, top, 26, 1);

  Object.assign(ctx, { strokeStyle: colour("line"), fillStyle: colour("quiet") });
  Object.assign(ctx, { textAlign: "center", textBaseline: "middle" });
  for (const tick of x.ticks) {
    line(ctx, x(tick), top, x(tick), bottom);
    ctx.fillText(number(tick), x(tick), bottom + 14);
  }
  ctx.textAlign = "right";
  for (const tick of y.ticks) {
    line(ctx, left, y(tick), right, y(tick));
    ctx.fillText(tick ? `1e${tick}` : "1", left - 8, y(tick));
  }

  const columns = along.map(x);
  for (const series of drawn) curve(ctx, columns, series.values.map(y), colour(series.colour));
  if (potential.some(Number.isFinite)) {
    const own = axis(extent(potential.filter(Number.isFinite)), bottom, top, 36);
    Object.assign(ctx, { textAlign: "left", fillStyle: colour("quiet") });
    for (const tick of own.ticks) ctx.fillText(number(tick, 5), right + 8, own(tick));
    ctx.setLineDash([5, 4]);
    curve(ctx, columns, potential.map(own), colour("ink"));
  }
}

/** A line that breaks where a value is missing, with a dot on any point that ends a piece. */
function curve(ctx, columns, rows, colour) {
  const [path, dots] = [new Path2D(), new Path2D()];
  rows.forEach((row, k) => {
    if (!Number.isFinite(row)) return;
    path[Number.isFinite(rows[k - 1]) ? "lineTo" : "moveTo"](columns[k], row);
    if (Number.isFinite(rows[k + 1])) return;
    dots.moveTo(columns[k], row);
    dots.arc(columns[k], row, 2.5, 0, 2 * Math.PI);
  });
  Object.assign(ctx, { strokeStyle: colour, fillStyle: colour, lineWidth: 1.7, lineJoin: "round" });
  ctx.stroke(path);
  ctx.fill(dots);
}
