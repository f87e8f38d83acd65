// The latest reading of each beam: a polar plot where the beams lie in one plane, a heat map for grids and
// pairs, and bars where angles are unknown.

import { box, extent, LEFT, scale, ticks } from "./chart.js";
import { directions, signed } from "./codebook.js";
import { age, angle, axisTitle, beams, number, reading } from "./format.js";
import { drawHeatMap } from "./heatmap.js";

const FRESH_S = 5; // before the newest reading; a link may take its rounds slowly
const LEGEND = ["serving", "backup", "fresh", "stale", "unheard"];

export function drawReadings(chart, answer, backups, books) {
  const { link, time } = answer;
  const [book] = books;
  const newest = link.state === "down" ? Infinity : answer.readings.at(-1)?.[3];
  const cells = answer.readings
    .filter(([beam]) => book.positions.has(beam))
    .map(([beam, rx_beam, rssDb, read]) => ({
      beam,
      rx_beam,
      rssDb,
      kind: newest - read <= FRESH_S ? "fresh" : "stale",
      key: beams(beam, rx_beam),
      describe() {
        const direction = directions(books, beam, rx_beam);
        const name = `Beam ${beams(beam, rx_beam)}${direction && ` (${direction})`}`;
        return `${name}: ${reading(rssDb, link.unit)}, ${age(time - read)} ago`;
      },
    }))
    .sort((a, b) => book.positions.get(a.beam) - book.positions.get(b.beam) || a.rx_beam - b.rx_beam);
  const known = (path) => book.positions.has(path.beam);
  const scene = {
    cells,
    serving: [link].filter(known),
    backups: backups.filter(known),
    rangeDb: chart.levels([link.rss_db, ...cells.map((cell) => cell.rssDb)]),
    unit: link.unit,
  };
  const plot = books[1] || book.planar || book.layout === "grid" ? "heat map" : book.cutDeg ? "polar" : "bars";
  chart.figure.dataset.plot = plot;
  ({ "heat map": drawHeatMap, polar: drawPolar, bars: drawBars })[plot](chart, scene, books);
}

/** Broadside is up. A codebook that looks behind the array gets the whole circle. */
function drawPolar(chart, { cells, serving, backups, rangeDb, unit }, [book]) {
  const cutDeg = book.cutDeg.map(signed);
  const fromZero = book.cutDeg.some((degrees) => degrees > 180); // the labels count as the codebook does
  const whole = cutDeg.some((degrees) => Math.abs(degrees) > 90);
  const radius = Math.min(chart.width / 2 - 34, whole ? 165 : 270);
  const [centreX, centreY] = [chart.width / 2, radius + 34];
  const at = (degrees, r) => {
    const radians = (degrees * Math.PI) / 180;
    return [centreX + r * Math.sin(radians), centreY - r * Math.cos(radians)].map((pixels) => +pixels.toFixed(1));
  };
  const arc = (from, to, r) => `${at(from, r)}A${r} ${r} 0 0 1 ${at(to, r)}`;
  const hub = Math.round(radius * 0.18);
  const length = scale(...rangeDb, hub, radius);
  const degreesOf = ({ beam }) => cutDeg[book.positions.get(beam)];
  const sectors = sectorsOf(cutDeg, whole ? Infinity : 90);
  const wedge = (cell) => `M${centreX} ${centreY}L${arc(...sectors.get(degreesOf(cell)), length(cell.rssDb))}Z`;
  const heard = cells.filter((cell) => cell.rssDb != null);
  const tip = (path) => at(degreesOf(path), length(path.rss_db ?? -Infinity));
  const rays = (paths) => paths.map((path) => `M${centreX} ${centreY}L${at(degreesOf(path), radius)}`).join("");

  const paint = () => {
    chart.text(0, 12, book.cutName, "start");
    const rings = ticks(...rangeDb, (radius - hub) / 30);
    for (const r of new Set([...rings.map(length), length(Infinity)])) {
      chart.path("grid", `M${arc(-90, 90, r)}${whole ? `M${arc(90, 270, r)}` : ""}`);
    }
    for (let degrees = whole ? -150 : -90; degrees <= (whole ? 180 : 90); degrees += 30) {
      const side = Math.abs(Math.sin((degrees * Math.PI) / 180));
      chart.path("grid", `M${at(degrees, hub)}L${at(degrees, radius)}`);
      chart.text(...at(degrees, radius + 13 + 6 * side), angle(fromZero ? (degrees + 360) % 360 : degrees));
    }
    for (const kind of ["stale", "fresh"]) {
      chart.path(kind, heard.filter((cell) => cell.kind === kind).map(wedge).join(""));
    }
    for (const levelDb of rings) chart.text(centreX + length(levelDb), centreY + 14, number(levelDb));
    chart.text(centreX + hub - 18, centreY + 14, unit, "end");
    chart.marks("unheard", cells.filter((cell) => cell.rssDb == null).map((cell) => at(degreesOf(cell), hub)), 2);
    chart.path("ray dashed", rays(backups));
    chart.path("ray", rays(serving));
    chart.marks("backup", backups.map(tip));
    chart.marks("serving", serving.map(tip));
    for (const cell of cells) {
      const r = length(cell.rssDb ?? -Infinity);
      // The angle decides. Of beams that share one, it is the nearest tip.
      const distance = (x, y) => {
        const offDeg = signed((Math.atan2(x - centreX, centreY - y) * 180) / Math.PI - degreesOf(cell));
        return Math.abs(offDeg) + Math.abs(Math.hypot(x - centreX, y - centreY) - r) / 1e6;
      };
      chart.point(cell.key, [at(degreesOf(cell), r)], cell.describe, distance);
    }
  };
  chart.draw(centreY + (whole ? radius + 24 : 24), paint, LEGEND);
}

/** Gives each angle the sector that reaches half way to its nearer neighbour. */
function sectorsOf(anglesDeg, limitDeg) {
  const sorted = [...new Set(anglesDeg)].sort((a, b) => a - b);
  return new Map(
    sorted.map((degrees, index) => {
      const gaps = [degrees - sorted[index - 1], sorted[index + 1] - degrees].filter((gap) => gap > 0);
      const half = Math.min(15, extent(gaps)[0] / 2);
      return [degrees, [Math.max(-limitDeg, degrees - half), Math.min(limitDeg, degrees + half)]];
    }),
  );
}

function drawBars(chart, { cells, serving, backups, rangeDb, unit }, [book]) {
  const [top, bottom] = [28, 240];
  const pitch = (chart.width - LEFT) / book.ids.length;
  const width = Math.max(1, Math.min(48, pitch * 0.8));
  const x = ({ beam }) => LEFT + (book.positions.get(beam) + 0.5) * pitch;

  const paint = () => {
    const y = chart.panel(axisTitle(unit), top, bottom, rangeDb);
    const bar = (cell) => box(x(cell) - width / 2, y(cell.rssDb) - 1, width, bottom - y(cell.rssDb) + 1);
    const tip = (path) => [x(path), y(path.rss_db ?? -Infinity)];
    for (const kind of ["stale", "fresh"]) {
      chart.path(kind, cells.filter((cell) => cell.kind === kind && cell.rssDb != null).map(bar).join(""));
    }
    chart.marks("unheard", cells.filter((cell) => cell.rssDb == null).map((cell) => [x(cell), bottom - 5]));
    chart.marks("backup", backups.map(tip));
    chart.marks("serving", serving.map(tip));
    for (const position of ticks(0, book.ids.length - 1, chart.width / 44)) {
      chart.text(x({ beam: book.ids[position] }), bottom + 14, `${book.ids[position]}`);
    }
    chart.text((LEFT + chart.width) / 2, bottom + 32, "Beam");
    for (const cell of cells) {
      chart.point(cell.key, [[x(cell), y(cell.rssDb ?? -Infinity)]], cell.describe, (px) => Math.abs(px - x(cell)));
    }
  };
  chart.draw(bottom + 42, paint, LEGEND);
}
