// Which part of a plane a canvas shows, and the gestures and keys that change it.

import { extent } from "./canvas.js";

const MARGINS = 70; // pixels on both sides together, so that the outermost nodes are not cut off
const BUTTONS = 80; // more pixels across, so that the zoom buttons cover no node
const ZOOM_RANGE = [0.1, 1e7]; // of the fitted scale: never a speck, yet tiny ellipses can be seen
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
// A press zooms enough to notice and little enough to keep one's place; "-" undoes "+".
const ZOOM_KEYS = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 };

export class Viewport {
  /** Pixels to the unit. */
  scale = 1;
  #centre = { x: 0, y: 0 };
  #fitted = 1;
  #size = { width: 0, height: 0 };
  #pointers = new Map();
  #canvas;
  #changed;

  constructor(canvas, changed) {
    [this.#canvas, this.#changed] = [canvas, changed];
    canvas.addEventListener("wheel", (event) => this.#scroll(event), { passive: false });
    canvas.addEventListener("keydown", (event) => this.#press(event));
    canvas.addEventListener("dblclick", (event) => this.zoom(2, event.offsetX, event.offsetY));
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, { x: event.offsetX, y: event.offsetY });
    });
    canvas.addEventListener("pointermove", (event) => this.#drag(event));
    canvas.addEventListener("lostpointercapture", (lost) => this.#pointers.delete(lost.pointerId));
  }

  /** The pixel column and row of a point. */
  column = ({ x }) => this.#size.width / 2 + (x - this.#centre.x) * this.scale;
  row = ({ y }) => this.#size.height / 2 - (y - this.#centre.y) * this.scale;

  /** Whether a point is within `margin` pixels of the canvas. */
  shows(point, margin = 10) {
    return (
      Math.abs(point.x - this.#centre.x) * this.scale < this.#size.width / 2 + margin &&
      Math.abs(point.y - this.#centre.y) * this.scale < this.#size.height / 2 + margin
    );
  }

  /** Changes whenever anything would be drawn in another place. */
  get state() {
    return [this.scale, this.#centre.x, this.#centre.y, this.#size.width, this.#size.height].join();
  }

  resize(width, height) {
    this.#size = { width, height };
  }

  fit(points) {
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    const [left, right] = extent(points.map(({ x }) => x));
    const [bottom, top] = extent(points.map(({ y }) => y));
    const across = (right - left) / (width - MARGINS - BUTTONS);
    const unit = Math.max(across, (top - bottom) / (height - MARGINS));
    this.scale = this.#fitted = unit > 0 ? 1 / unit : 1;
    this.resize(width, height);
    this.centreOn({ x: (left + right) / 2, y: (bottom + top) / 2 });
  }

  centreOn({ x, y }) {
    this.#centre = { x, y };
    this.#changed();
  }

  pan(right, down) {
    const { x, y } = this.#centre;
    this.centreOn({ x: x - right / this.scale, y: y + down / this.scale });
  }

  /** The point under the given pixel stays where it is. */
  zoom(factor, column = this.#size.width / 2, row = this.#size.height / 2) {
    const [right, down] = [column - this.#size.width / 2, row - this.#size.height / 2];
    const [least, most] = ZOOM_RANGE.map((limit) => limit * this.#fitted);
    this.pan(-right, -down);
    this.scale = Math.min(Math.max(this.scale * factor, least), most);
    this.pan(right, down);
  }

  #scroll(event) {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    this.zoom(Math.exp(-pixels / 400), event.offsetX, event.offsetY);
  }

  #press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) this.pan(...ARROWS[event.key].map((sign) => 60 * sign));
    else if (event.key in ZOOM_KEYS) this.zoom(ZOOM_KEYS[event.key]);
    else return;
    event.preventDefault();
  }

  /** One pointer pans, and two pinch. */
  #drag({ pointerId, offsetX: x, offsetY: y }) {
    const before = this.#pointers.get(pointerId);
    if (!before) return;
    const other = [...this.#pointers.values()].find((pointer) => pointer !== before);
    this.#pointers.set(pointerId, { x, y });
    if (!other) return this.pan(x - before.x, y - before.y);
    const gap = (point) => Math.hypot(point.x - other.x, point.y - other.y) || 1;
    this.zoom(gap({ x, y }) / gap(before), other.x, other.y);
  }
}
