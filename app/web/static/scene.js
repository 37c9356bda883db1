// A sensor network's solution as shapes in a plane, seen from above.

const RADIUS_95 = Math.sqrt(-2 * Math.log(0.05)); // deviations that hold 95% of a plane Gaussian
const WGS84 = { radius: 6_378_137, eccentricitySquared: 6.69437999014e-3 };

export function sceneOf(solution) {
  const geodetic = solution.coordinates === "wgs84";
  const flat = geodetic ? tangentPlane(Object.values(solution.anchors)[0]) : ([x, y]) => ({ x, y });
  const anchors = Object.entries(solution.anchors).map(([id, position]) => ({
    id,
    position,
    flag: "anchor",
    ...flat(position),
  }));
  const placed = Object.entries(solution.sensors).filter(([, sensor]) => sensor.position);
  const sensors = placed.map(([id, sensor]) => ({
    ...sensor,
    ...flat(sensor.position),
    id,
    ellipse: sensor.covariance && ellipseOf(sensor.covariance),
    mirror: sensor.alternative && flat(sensor.alternative),
  }));
  const nodes = new Map([...sensors, ...anchors].map((node) => [node.id, node]));
  const outliers = solution.outlier_ranges
    .map((range) => [nodes.get(range.from), nodes.get(range.to)])
    .filter(([from, to]) => from && to);
  const disconnected = Object.keys(solution.sensors).length - sensors.length;
  return { anchors, sensors, nodes, outliers, disconnected, geodetic };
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
