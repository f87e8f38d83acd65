// What the charts share: scales, marks, axes, a legend, and a line that reads out the point in hand.

import { html, setChildren, setText, svg } from "./dom.js";
import { number } from "./format.js";

export const LEFT = 44; // pixels for the labels of a vertical axis
const NARROWEST = 240; // pixels; in less, the whole picture shrinks
const WIDEST_DB = 50; // a scale goes no further below its top, so that deep nulls do not flatten the rest

const round = (pixels) => Math.round(pixels * 10) / 10;

/** Maps values to pixels. Those beyond the ends stay at the ends. */
export const scale = (low, high, start, end) => (value) =>
  round(start + (end - start) * (high === low ? 0.5 : Math.min(1, Math.max(0, (value - low) / (high - low)))));

export const extent = (values) =>
  values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);

/** Returns how far a value lies outside a range. */
export const outside = (value, low, high) => Math.max(low - value, value - high, 0);

/** Returns round whole values between the ends, at most one more than `most`. */
export function ticks(low, high, most) {
  const least = Math.max(1, (high - low) / most);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

/** Returns a path through [x, y] points, with a gap at each null. A lone point shows as a dot. */
export const line = (points) =>
  points.map((point, index) => (!point ? "" : points[index - 1] ? `L${point}` : `M${point}h.1`)).join("");

export const box = (x, y, width, height) => `M${round(x)} ${round(y)}h${round(width)}v${round(height)}h${-round(width)}Z`;

const SHAPES = {
  dot: (r) => `m${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`,
  cross: (r) => `m${-r} ${-r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`,
  diamond: (r) => `m0 ${-r}l${r} ${r}l${-r} ${r}l${-r} ${-r}Z`,
  triangle: (r) => `m${-r} ${-r}h${2 * r}l${-r} ${2 * r}Z`,
  tick: (r) => `m${-r} 0l${r * 0.7} ${r * 0.8}l${r * 1.3} ${-r * 1.7}`,
  square: (r) => `m${-r} ${-r}h${2 * r}v${2 * r}h${-2 * r}Z`,
};

// Each kind of mark has a shape or a fill of its own, and a class of its name in charts.css.
const MARKS = {
  serving: ["dot", 6, "serving"],
  backup: ["diamond", 6, "backup"],
  unheard: ["cross", 2.5, "not heard"],
  fresh: ["square", 6, "just read"],
  stale: ["square", 6, "older"],
  probe: ["dot", 2.5, "probe"],
  chosen: ["dot", 4.5, "chosen beam"],
  wide: ["square", 2.5, "wide beam"],
  omni: ["diamond", 3.5, "quasi-omni"],
  search: ["triangle", 4, "search"],
  hit: ["tick", 4.5, "audit hit"],
  miss: ["cross", 4, "audit miss"],
  degraded: ["square", 6, "degraded"],
  outage: ["square", 6, "outage"],
};

export class Chart {
  constructor(figure, title) {
    this.figure = figure;
    this.picture = svg("svg", { tabindex: 0, role: "img", "aria-label": `${title}. The arrow keys read its points.` });
    this.legend = html("div", { class: "legend" });
    this.readout = html("figcaption", {});
    this.cursor = svg("path", { class: "cursor" });
    figure.append(this.picture, this.legend, this.readout);
    this.points = [];
    this.reset();
    for (const type of ["pointerdown", "pointermove"]) this.picture.addEventListener(type, (event) => this.hover(event));
    this.picture.addEventListener("pointerleave", (event) => {
      if (event.pointerType !== "touch" && !this.byKeyboard) this.select(null);
    });
    this.picture.addEventListener("blur", () => this.select(null));
    this.picture.addEventListener("keydown", (event) => this.step(event));
  }

  reset() {
    this.rangeDb = this.selected = null;
  }

  get width() {
    return Math.max(NARROWEST, this.figure.clientWidth);
  }

  /** Returns the ends of a scale for these levels. They change only when they have to, so the chart stays still. */
  levels(valuesDb) {
    const [lowDb, highDb] = extent(valuesDb.filter((value) => value != null));
    if (lowDb > highDb) return this.rangeDb ?? [-80, -40];
    const top = Math.ceil((highDb + 1) / 5) * 5;
    const bottom = Math.max(top - WIDEST_DB, Math.min(top - 20, Math.floor((lowDb - 1) / 5) * 5));
    const [oldBottom, oldTop] = this.rangeDb ?? [];
    const fits = oldTop >= top && oldTop <= top + 10 && oldBottom <= bottom && oldBottom >= bottom - 10;
    return fits ? this.rangeDb : (this.rangeDb = [bottom, top]);
  }

  /** Draws the picture anew. `paint` calls the methods below; later calls lie on top. */
  draw(height, paint, legend, note = "") {
    this.shapes = [];
    this.points = [];
    paint();
    this.picture.setAttribute("viewBox", `0 0 ${this.width} ${height}`);
    this.picture.replaceChildren(...this.shapes, this.cursor);
    setChildren(this.legend, legend.join(), () => [...legend.map(legendEntry), note]);
    this.select(this.selected, this.byKeyboard);
  }

  add(tag, attributes, ...children) {
    this.shapes.push(svg(tag, attributes, ...children));
  }

  path(kind, d, attributes = {}) {
    if (d) this.add("path", { class: kind, d, ...attributes });
  }

  /** Marks each [x, y]. */
  marks(kind, places, radius = MARKS[kind][1]) {
    const shape = SHAPES[MARKS[kind][0]](radius);
    this.path(kind, places.map((place) => `M${place.map(round)}${shape}`).join(""));
  }

  text(x, y, text, anchor = "middle", kind = "label") {
    this.add("text", { class: kind, x: round(x), y: round(y), "text-anchor": anchor }, text);
  }

  /** Draws a titled panel's horizontal lines, and returns its vertical scale. */
  panel(title, top, bottom, [low, high], label = number, headroom = 16) {
    const y = scale(low, high, bottom, top);
    this.text(0, top - headroom, title, "start");
    for (const value of ticks(low, high, Math.max(4, (bottom - top) / 30))) {
      this.path("grid", `M${LEFT} ${y(value)}H${this.width}`);
      this.text(LEFT - 7, y(value), label(value), "end");
    }
    return y;
  }

  /**
   * Makes a point readable by pointer and keyboard. The key finds it again in the next drawing. It has an
   * [x, y] in each panel that shows it. One that is drawn as more than dots gives its `distance` from an x and y.
   */
  point(key, places, describe, distance) {
    distance ??= (x, y) => Math.min(...places.map((place) => Math.hypot(place[0] - x, place[1] - y)));
    this.points.push({ key, places, describe, distance });
  }

  select(key, byKeyboard = false) {
    const point = this.points.find((candidate) => candidate.key === key);
    this.selected = point ? key : null;
    this.byKeyboard = byKeyboard;
    this.readout.ariaLive = byKeyboard ? "polite" : "off";
    setText(this.readout, point?.describe() ?? "");
    this.cursor.setAttribute("d", (point?.places ?? []).map((place) => `M${place}${SHAPES.dot(9)}`).join(""));
  }

  hover({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(this.picture.getScreenCTM().inverse());
    const distances = this.points.map((point) => point.distance(x, y));
    this.select(this.points[distances.indexOf(extent(distances)[0])]?.key);
  }

  step(event) {
    const [at, last] = [this.points.findIndex((point) => point.key === this.selected), this.points.length - 1];
    const next = { ArrowRight: at + 1, ArrowLeft: at < 0 ? last : at - 1, Home: 0, End: last }[event.key];
    if (next === undefined || event.altKey || event.metaKey) return;
    event.preventDefault();
    if (this.points[next]) this.select(this.points[next].key, true);
  }
}

function legendEntry(kind) {
  const [shape, radius, label] = MARKS[kind];
  const mark = svg("path", { class: kind, d: `M8 8${SHAPES[shape](Math.min(radius, 5.5))}` });
  return html("span", {}, svg("svg", { viewBox: "0 0 16 16", "aria-hidden": "true" }, mark), label);
}
