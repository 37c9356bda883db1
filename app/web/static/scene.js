// A sensor network's solution as shapes in a plane, seen from above.

import { Track } from "./track.js";

const RADIUS_95 = Math.sqrt(-2 * Math.log(0.05)); // deviations that hold 95% of a plane Gaussian
const WGS84 = { radius: 6_378_137, eccentricitySquared: 6.69437999014e-3 };
const OUTLIER_ENDS = {
  ranges: ["from", "to"],
  differences: ["tag", "anchor"],
  signals: ["from", "to"],
};

export function sceneOf(solution) {
  const geodetic = solution.coordinates === "wgs84";
  const origin = geodetic ? Object.values(solution.anchors)[0] : [0, 0];
  const flat = geodetic ? tangentPlane(origin) : ([x, y]) => ({ x, y });
  const nodeOf = (id, entry) => ({
    ...entry,
    ...flat(entry.position),
    id,
    ellipse: entry.covariance?.[0]?.[0] == null ? null : ellipseOf(entry.covariance),
    mirror: entry.alternative && flat(entry.alternative),
  });
  const anchors = Object.entries(solution.anchors).map(([id, position]) =>
    nodeOf(id, { position, flag: "anchor" }),
  );
  const tracks = new Map();
  for (const [id, columns] of Object.entries(solution.tracks ?? {})) {
    const track = new Track(id, columns, solution.sensors[id], nodeOf);
    if (track.entries.length) tracks.set(id, track);
  }
  const sensors = Object.entries(solution.sensors)
    .filter(([id, sensor]) => sensor.position && !tracks.has(id))
    .map(([id, sensor]) => nodeOf(id, sensor));
  const fixed = new Map([...sensors, ...anchors].map((node) => [node.id, node]));
  const nodeAt = (id, time) => fixed.get(id) ?? tracks.get(id)?.at(time ?? Infinity);
  return {
    anchors,
    sensors,
    tracks: [...tracks.values()],
    nodeAt,
    outliers: outliersOf(solution, nodeAt),
    bounds: solution.bounds && cornersOf(solution.bounds, flat, origin, geodetic),
    disconnected: Object.keys(solution.sensors).length - sensors.length - tracks.size,
    geodetic,
  };
}

/** Each outlier joins its two ends as they were at its time, and starts on a track if one is. */
function outliersOf(solution, nodeAt) {
  return Object.entries(OUTLIER_ENDS).flatMap(([kind, ends]) =>
    (solution[`outlier_${kind}`] ?? []).flatMap((record) => {
      const [from, to] = ends.map((end) => nodeAt(record[end], record.time));
      if (!from || !to) return [];
      return from.track || !to.track ? { kind, from, to } : { kind, from: to, to: from };
    }),
  );
}

/** The lower and the upper corner of the box. A side that has no bound is infinitely far. */
function cornersOf({ lower, upper }, flat, origin, geodetic) {
  const [east, north] = geodetic ? [1, 0] : [0, 1];
  const corner = (limits, none) => {
    const { x, y } = flat([limits[0] ?? origin[0], limits[1] ?? origin[1]]);
    return { x: limits[east] == null ? none : x, y: limits[north] == null ? none : y };
  };
  return [corner(lower, -Infinity), corner(upper, Infinity)];
}

/** From latitude and longitude to metres east and north of an origin. */
function tangentPlane([latitude, longitude]) {
  const degree = Math.PI / 180;
  const squeeze = 1 - WGS84.eccentricitySquared * Math.sin(latitude * degree) ** 2;
  const metres = (WGS84.radius * degree) / Math.sqrt(squeeze);
  return ([north, east]) => ({
    x: (((east - longitude + 900) % 360) - 180) * metres * Math.cos(latitude * degree),
    y: ((north - latitude) * metres * (1 - WGS84.eccentricitySquared)) / squeeze,
  });
}

/** The radii of the 95% region, and the long one's angle from the x axis. */
function ellipseOf([[xx, xy], [, yy]]) {
  const [mean, spread] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, xy)];
  return {
    long: RADIUS_95 * Math.sqrt(mean + spread),
    short: RADIUS_95 * Math.sqrt(Math.max(mean - spread, 0)),
    angle: Math.atan2(2 * xy, xx - yy) / 2,
  };
}
