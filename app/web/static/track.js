// One sensor over time.

export class Track {
  /** A node for each time at which the sensor has a position, in order of time. */
  entries = [];

  /** `columns` and `last` are the solution's track and sensor, and `nodeOf` places an entry. */
  constructor(id, columns, last, nodeOf) {
    columns.time.forEach((time, k) => {
      if (columns.position[k]?.[0] == null) return;
      const entry = {
        track: this,
        time,
        position: columns.position[k],
        velocity: columns.velocity[k],
        std: columns.std[k],
        covariance: columns.covariance[k],
        flag: columns.flag[k],
        alternative: k === columns.time.length - 1 ? last?.alternative : null,
      };
      this.entries.push(nodeOf(id, entry));
    });
  }

  /** The latest entry up to this time. There is none before the first. */
  at(time) {
    return this.entries[this.indexAt(time)];
  }

  indexAt(time) {
    return lastUpTo(time, this.entries.length, (k) => this.entries[k].time);
  }
}

/** By bisection, the last index of an ascending sequence whose value is at most `limit`, or -1. */
export function lastUpTo(limit, length, valueAt) {
  let [low, high] = [-1, length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (valueAt(middle) <= limit) low = middle;
    else high = middle - 1;
  }
  return low;
}
