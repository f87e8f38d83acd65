// A full search or an audit: the reading and the beam of each probe, in order.

import { LEFT, scale, ticks } from "./chart.js";
import { directions } from "./codebook.js";
import { axisTitle, beams, clock, count, duration, number, percent, reading } from "./format.js";
import { beamPanels } from "./timeline.js";

export const CAUSES = {
  start: "at the start",
  drop: "after a drop",
  retry: "as a retry",
  better: "for a better path", // only in stored histories
  forced: "on request",
};
const KINDS = ["probe", "wide", "omni", "unheard", "chosen"]; // later ones are drawn on top
const LIMITS = { max_probes: "max_probes", deadline: "deadline_s" };

/** A search that found no link has no beam to be sure of. */
export function confidenceOf({ link_up, confidence }) {
  if (link_up === false) return "no link found";
  return confidence == null ? "confidence unknown" : `${percent(confidence)} confidence`;
}

export function describeSearch(search, unit) {
  if (!search) return "None since the link was started.";
  if (search.cause === "audit") {
    const verdict = `beam ${beams(search.beam, search.rx_beam)} ${number(search.loss_db, 1)} dB below the best`;
    return `${clock(search.time)}: an audit of ${count(search.probes, "probe")} found ${verdict}.`;
  }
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
    const chosen = search.link_up !== false && ids[0] === search.beam && ids[1] === search.rx_beam;
    const omni = books.some((book, end) => ids[end] === book.omniId);
    const wide = books.some((book, end) => !book.positions.has(ids[end]));
    return { ids, rssDb, kind: rssDb == null ? "unheard" : chosen ? "chosen" : omni ? "omni" : wide ? "wide" : "probe" };
  });
  const x = scale(0.5, probes.length + 0.5, LEFT, chart.width - 6);
  const [top, middle] = [34, 134];
  const bottom = middle + [0, 116, 200][books.length];
  const kinds = KINDS.filter((kind) => probes.some((probe) => probe.kind === kind));
  const plot = (yOfEach) => {
    for (const kind of kinds) {
      const places = probes.map((probe, index) => [x(index + 1), probe.kind === kind ? yOfEach[index] : null]);
      const crowded = probes.length > chart.width / 3 && kind !== "chosen";
      chart.marks(kind, places.filter(([, y]) => y != null), crowded ? 1.5 : undefined);
    }
  };

  const paint = () => {
    const y = chart.panel(axisTitle(unit), top, middle, chart.levels(search.readings_db));
    const panels = [
      probes.map((probe) => y(probe.rssDb ?? -Infinity)),
      ...beamPanels(chart, books, middle, bottom, probes.map((probe) => probe.ids)),
    ];
    panels.forEach(plot);
    const places = (index) => panels.filter((panel) => panel[index]).map((panel) => [x(index + 1), panel[index]]);
    for (const probe of ticks(1, probes.length, chart.width / 56)) chart.text(x(probe), bottom + 16, `${probe}`);
    chart.text((LEFT + chart.width) / 2, bottom + 33, "Probe");
    probes.forEach(({ ids, rssDb }, index) =>
      chart.point(index, places(index), () => {
        const direction = directions(books, ...ids);
        return `Probe ${index + 1}: beam ${beams(...ids)}${direction && ` (${direction})`}, ${reading(rssDb, unit)}`;
      }),
    );
  };
  chart.draw(bottom + 42, paint, kinds);
}
