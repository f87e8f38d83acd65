// The last full search: the reading and the beam of each probe, in order.

import { LEFT, scale, ticks } from "./chart.js";
import { directions } from "./codebook.js";
import { beams, clock, count, duration, percent, reading } from "./format.js";
import { beamPanels } from "./timeline.js";

export const CAUSES = {
  start: "at the start",
  drop: "after a drop",
  retry: "as a retry",
  better: "for a better path",
  forced: "on request",
};
const LIMITS = { max_probes: "max_probes", deadline: "deadline_s" };

export const confidenceOf = (search) =>
  search.confidence == null ? "confidence unknown" : `${percent(search.confidence)} confidence`;

export function describeSearch(search, unit) {
  if (!search) return "None since the link was started.";
  const found = search.link_up
    ? `chose beam ${beams(search.beam, search.rx_beam)} at ${reading(search.rss_db, unit)}, ${confidenceOf(search)}`
    : "found no link";
  return [
    `${clock(search.time)}, ${CAUSES[search.cause] ?? search.cause}: ${search.policy} ${found}.`,
    `${count(search.probes, "probe")} in ${count(search.round_trips, "round trip")} took ${duration(search.seconds)}.`,
    search.cut_short && `It was cut short by ${LIMITS[search.cut_short] ?? search.cut_short}.`,
    search.link_up && !search.stands_out && "No beam stood out.",
    search.site_trusted != null && `It ${search.site_trusted ? "trusted" : "did not trust"} the site's sweeps.`,
    search.readings_db.length < search.probes && `The first ${count(search.readings_db.length, "probe")} are shown.`,
  ]
    .filter(Boolean)
    .join(" ");
}

export function drawSearch(chart, search, books, unit) {
  const probes = search.readings_db.map((rssDb, index) => {
    const ids = [search.probed_beams[index], search.probed_rx_beams[index] ?? null];
    const chosen = search.link_up && ids[0] === search.beam && ids[1] === search.rx_beam;
    const wide = books.some((book, end) => !book.positions.has(ids[end]));
    return { ids, rssDb, kind: rssDb == null ? "unheard" : chosen ? "chosen" : wide ? "wide" : "probe" };
  });
  const x = scale(0.5, probes.length + 0.5, LEFT, chart.width - 6);
  const [top, middle] = [34, 134];
  const bottom = middle + (books[1] ? 200 : 116);
  const kinds = ["probe", "wide", "unheard", "chosen"].filter((kind) => probes.some((probe) => probe.kind === kind));
  const plot = (yOfEach) => {
    for (const kind of kinds) {
      const places = probes.map((probe, index) => [x(index + 1), probe.kind === kind ? yOfEach[index] : null]);
      const crowded = probes.length > chart.width / 3 && kind !== "chosen";
      chart.marks(kind, places.filter(([, y]) => y != null), crowded ? 1.5 : undefined);
    }
  };

  const paint = () => {
    const y = chart.panel(`RSS (${unit})`, top, middle, chart.levels(search.readings_db));
    const heights = probes.map((probe) => y(probe.rssDb ?? -Infinity));
    plot(heights);
    beamPanels(chart, books, middle, bottom, probes.map((probe) => probe.ids), plot);
    for (const probe of ticks(1, probes.length, chart.width / 56)) chart.text(x(probe), bottom + 16, `${probe}`);
    chart.text((LEFT + chart.width) / 2, bottom + 33, "Probe");
    probes.forEach(({ ids, rssDb }, index) =>
      chart.point(index, x(index + 1), heights[index], () => {
        const direction = directions(books, ...ids);
        return `Probe ${index + 1}: beam ${beams(...ids)}${direction && ` (${direction})`}, ${reading(rssDb, unit)}`;
      }),
    );
  };
  chart.draw(bottom + 42, paint, kinds);
}
