// RSS and beam over the last minutes, with searches, audits and outages marked.

import { box, extent, LEFT, line, scale } from "./chart.js";
import { beams, clock, reading } from "./format.js";

// The bits of a sample's `marks`.
const BITS = { search: 1, hit: 2, miss: 4, outage: 8, degraded: 16 };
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
    const y = chart.panel(`RSS (${link.unit})`, top, middle, rangeDb, undefined, 34);
    chart.path("trace", line(samples.map(({ time, rssDb }) => (rssDb == null ? null : [x(time), y(rssDb)]))));

    beamPanels(chart, books, middle, bottom, samples.map((sample) => sample.ids), (yOfEach) => {
      const steps = samples.flatMap(({ time, until }, index) =>
        yOfEach[index] == null ? [null] : [time, until].map((edge) => [x(edge), yOfEach[index]]),
      );
      chart.path("trace beams", line(steps));
    });

    for (const kind of ["search", "hit", "miss"]) {
      const times = marked(kind).filter(({ time }) => time >= now - spanS);
      chart.marks(kind, times.map(({ time }) => [x(time), kind === "search" ? top - 7 : top - 19]));
    }
    const stepS = spanS / (spanS > 120 ? 5 : spanS > 30 ? 4 : 3);
    for (let agoS = 0; agoS <= spanS; agoS += stepS) {
      const label = !agoS ? "now" : stepS < 60 ? `-${agoS} s` : `-${agoS / 60} min`;
      chart.text(x(now - agoS), bottom + 16, label, agoS ? "middle" : "end");
    }
    for (const { time, rssDb, ids, marks } of samples) {
      chart.point(Math.floor(time * 2), x(time), y(rssDb ?? -Infinity), () => {
        const parts = ids[0] == null ? ["radio down"] : [`beam ${beams(...ids)}`, reading(rssDb, link.unit)];
        return `${clock(time)}: ${[...parts, ...marks.map((kind) => WORDS[kind])].join(", ")}`;
      });
    }
  };
  chart.draw(bottom + 26, paint, Object.keys(BITS));
}

/**
 * Draws a panel for each end that steers, with its beams in the codebook's order. `plot` gets the height of
 * each of `ids`, which holds [beam, receive beam]; null for a beam that has no place in that order.
 */
export function beamPanels(chart, books, top, bottom, ids, plot) {
  const height = (bottom - top) / books.length;
  books.forEach((book, end) => {
    const positions = ids.map((pair) => book.positions.get(pair[end]));
    const last = book.ids.length - 1;
    const [low, high] = extent(positions.filter((position) => position != null));
    const range = low > high ? [0, last] : [Math.max(0, low - 2), Math.min(last, high + 2)];
    const title = books[1] ? ["Transmit beam", "Receive beam"][end] : "Beam";
    const y = chart.panel(title, top + end * height + 38, top + (end + 1) * height, range, (at) => `${book.ids[at]}`);
    plot(positions.map((position) => (position == null ? null : y(position))));
  });
}
