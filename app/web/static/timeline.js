// The time slider, which stops at each time of measurement, and its play button.

import { byId } from "./dom.js";
import { instant } from "./format.js";
import { lastUpTo } from "./track.js";

const PLAY_SECONDS = 30; // the speed that is offered first plays everything within this
const LONGEST_WAIT_SECONDS = 1; // play jumps over a longer gap, in which nothing would move
const [slider, clock, play, speed] = ["time", "clock", "play", "speed"].map(byId);

export class Timeline {
  #times = [];
  #changed;
  #frame = null;

  constructor(changed) {
    this.#changed = changed;
    play.onclick = () => this.#toggle();
    slider.oninput = () => this.goTo(this.time);
    slider.onkeydown = (event) => {
      if (event.key !== " ") return;
      event.preventDefault();
      this.#toggle();
    };
  }

  /** The time that is shown. */
  get time() {
    return this.#times[slider.valueAsNumber];
  }

  get duration() {
    return this.#times.at(-1) - this.#times[0];
  }

  /** Take these times, in any order and with repeats, and show the last. */
  load(times) {
    this.#pause();
    this.#times = Float64Array.from(new Set(times)).sort();
    byId("timeline").hidden = !times.length;
    if (!times.length) return;
    slider.max = this.#times.length - 1;
    slider.disabled = play.disabled = this.#times.length === 1;
    const speeds = [...speed.options].map(({ value }) => value);
    speed.value = speeds.find((factor) => this.duration <= factor * PLAY_SECONDS) ?? speeds.at(-1);
    // Room for the longest reading, so that the slider keeps its length under the pointer.
    const sample = this.#times.filter((_, k) => k < 20 || k >= this.#times.length - 20);
    clock.style.minWidth = `${Math.max(...sample.map((time) => instant(time).length))}ch`;
    this.#show(Infinity);
  }

  goTo(time) {
    this.#pause();
    this.#show(time);
  }

  #show(time) {
    slider.value = lastUpTo(time, this.#times.length, (k) => this.#times[k]);
    clock.value = slider.ariaValueText = instant(this.time);
    this.#changed();
  }

  #toggle() {
    if (this.#frame !== null) return this.#pause();
    if (this.time === this.#times.at(-1)) this.#show(this.#times[0]);
    play.textContent = "Pause";
    let [time, before] = [this.time, null];
    const advance = (now) => {
      const next = this.#times[slider.valueAsNumber + 1];
      if (next === undefined) return this.#pause();
      const passed = (speed.value * (now - (before ?? now))) / 1000;
      [time, before] = [Math.max(time + passed, next - speed.value * LONGEST_WAIT_SECONDS), now];
      this.#show(time);
      this.#frame = requestAnimationFrame(advance);
    };
    this.#frame = requestAnimationFrame(advance);
  }

  #pause() {
    cancelAnimationFrame(this.#frame);
    this.#frame = null;
    play.textContent = "Play";
  }
}
