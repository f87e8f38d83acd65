// RSS and beam over the last minutes, with searches, audits and outages marked.

import { box, extent, LEFT, line, outside, scale } from "./chart.js";
import { axisTitle, beams, clock, reading } from "./format.js";

// The bits of a sample's `marks`.
const BITS = { search: 1, hit: 2, miss: 4, outage: 8, degraded: 16 };
const EVENTS = ["search", "hit", "miss"];
const WORDS = { search: "search", hit: "audit hit", miss: "audit miss", outage: "outage", degraded: "degraded" };

export function drawTimeline(chart, { timeline, link, time: now }, books, spanS) {
  // A sample holds until the next, so the one before the span counts too.
  const samples = timeline.time
    .map((time, index) => ({
      time,
      until: timeline.time[index + 1] ?? now,
      rssDb: timeline.rss_db[index],
      ids: [timeline.beam[index], timeline.rx_beam[index]],
      marks: Object.keys(BITS).filter((kind) => timeline.marks[index] & BITS[kind]),
    }))
    .filter((sample) => sample.until >= now - spanS);
  const x = scale(now - spanS, now, LEFT, chart.width - 6);
  const marked = (kind) => samples.filter((sample) => sample.marks.includes(kind));
  const [top, bottom] = [44, books[1] ? 356 : 326];
  const middle = bottom - [0, 120, 200][books.length];
  const steps = (heights) =>
    line(samples.flatMap(({ time, until }, at) => [time, until].map((edge) => heights[at] && [x(edge), heights[at]])));

  const paint = () => {
    for (const kind of ["degraded", "outage"]) {
      const periods = [];
      for (const { time, until } of marked(kind)) {
        if (periods.at(-1)?.[1] === time) periods.at(-1)[1] = until;
        else periods.push([time, until]);
      }
      const band = ([from, to]) => box(x(from), top, Math.max(2, x(to) - x(from)), bottom - top);
      chart.path(kind, periods.map(band).join(""));
    }
    const rangeDb = chart.levels(samples.map((sample) => sample.rssDb));
    const y = chart.panel(axisTitle(link.unit), top, middle, rangeDb, undefined, 34);
    const levels = samples.map(({ rssDb }) => (rssDb == null ? null : y(rssDb)));
    chart.path("trace", steps(levels));
    const beamHeights = beamPanels(chart, books, middle, bottom, samples.map((sample) => sample.ids));
    for (const heights of beamHeights) chart.path("trace beams", steps(heights));

    for (const kind of EVENTS) {
      const times = marked(kind).filter(({ time }) => time >= now - spanS);
      chart.marks(kind, times.map(({ time }) => [x(time), kind === "search" ? top - 7 : top - 19]));
    }
    const stepS = spanS / (spanS > 120 ? 5 : spanS > 30 ? 4 : 3);
    for (let agoS = 0; agoS <= spanS; agoS += stepS) {
      const label = !agoS ? "now" : stepS < 60 ? `-${agoS} s` : `-${agoS / 60} min`;
      chart.text(x(now - agoS), bottom + 16, label, agoS ? "middle" : "end");
    }
    samples.forEach(({ time, until, rssDb, ids, marks }, at) => {
      const heights = [levels[at] ?? middle, ...beamHeights.map((panel) => panel[at])].filter(Boolean);
      const describe = () => {
        const parts = [ids[0] != null && `beam ${beams(...ids)}`, reading(rssDb, link.unit)].filter(Boolean);
        return `${clock(time)}: ${[...parts, ...marks.map((kind) => WORDS[kind])].join(", ")}`;
      };
      // Only the time counts. The marks above the panels are wider than their samples, and reach as far.
      const hasEvent = marks.some((kind) => EVENTS.includes(kind));
      const distance = (px, py) =>
        py < top && hasEvent ? Math.abs(px - x(time)) - 6 : outside(px, x(time), x(until));
      chart.point(Math.floor(time * 2), heights.map((height) => [x((time + until) / 2), height]), describe, distance);
    });
  };
  chart.draw(bottom + 26, paint, Object.keys(BITS));
}

/**
 * Draws a panel for each end that steers, with its beams in the codebook's order. Returns for each panel the
 * height of each of `ids`, which holds [beam, receive beam]; null for a beam that has no place in that order.
 */
export function beamPanels(chart, books, top, bottom, ids) {
  const height = (bottom - top) / books.length;
  return books.map((book, end) => {
    const positions = ids.map((pair) => book.positions.get(pair[end]));
    const last = book.ids.length - 1;
    const [low, high] = extent(positions.filter((position) => position != null));
    const range = low > high ? [0, last] : [Math.max(0, low - 2), Math.min(last, high + 2)];
    const title = books[1] ? ["Transmit beam", "Receive beam"][end] : "Beam";
    const y = chart.panel(title, top + end * height + 38, top + (end + 1) * height, range, (at) => `${book.ids[at]}`);
    return positions.map((position) => (position == null ? null : y(position)));
  });
}
