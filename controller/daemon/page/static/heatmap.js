// Readings over two dimensions: transmit by receive beam for a pair, or azimuth by elevation.

import { box, extent, LEFT, outside, scale, ticks } from "./chart.js";
import { signed } from "./codebook.js";
import { angle, number } from "./format.js";

const SHADES = 16;
const SCALE_WIDTH = 50; // pixels for the colour scale and its labels

/** Each layout gives its two axes, and where a beam lies on them, in cells. */
function pairLayout([tx, rx]) {
  const omni = rx.omniId == null ? 0 : Math.ceil(rx.ids.length / 16) + 0.5; // a strip below the others
  const labels = (book, most) => ticks(0, book.ids.length - 1, most).map((at) => [at, `${book.ids[at]}`]);
  return {
    columns: tx.ids.length,
    rows: rx.ids.length + omni,
    titles: ["Transmit beam", "Receive beam"],
    columnLabels: (most) => labels(tx, most),
    rowLabels: (most) => [
      ...labels(rx, most).map(([at, label]) => [at + omni, label]),
      ...(omni ? [[omni / 2 - 1, "omni"]] : []),
    ],
    place({ beam, rx_beam }) {
      const column = tx.positions.get(beam);
      if (rx.positions.has(rx_beam)) return [column, rx.positions.get(rx_beam) + omni, 1];
      return omni && rx_beam === rx.omniId ? [column, 0, omni - 0.5] : null;
    },
  };
}

/** A column's azimuth can differ from row to row, so the labels are those of the serving beam's row. */
function gridLayout([book], [serving]) {
  const [rows, columns] = book.shape;
  const position = serving ? book.positions.get(serving.beam) : Math.floor(rows / 2) * columns;
  const [column, first] = [position % columns, position - (position % columns)];
  const curved = book.azimuthDeg.some((degrees, at) => Math.abs(degrees - book.azimuthDeg[at % columns]) > 0.5);
  const across = curved ? `Azimuth at ${angle(Math.round(book.elevationDeg[first]))} elevation` : "Azimuth";
  const label = (degrees, at) => (degrees == null ? `${at}` : angle(Math.round(degrees)));
  return {
    columns,
    rows,
    titles: [book.azimuthDeg[first] == null ? "Column" : across, book.elevationDeg[first] == null ? "Row" : "Elevation"],
    columnLabels: (most) =>
      ticks(-column, columns - 1 - column, most) // so that the serving beam's column has one
        .map((offset) => column + offset)
        .map((at) => [at, label(book.azimuthDeg[first + at], at)]),
    rowLabels: (most) => ticks(0, rows - 1, most).map((at) => [at, label(book.elevationDeg[at * columns], at)]),
    place: ({ beam }) => [book.positions.get(beam) % columns, Math.floor(book.positions.get(beam) / columns), 1],
  };
}

/** For beams with two angles that form no grid. */
function scatteredLayout([book]) {
  const size = Math.ceil(1.5 * Math.sqrt(book.ids.length));
  const width = (degrees) => extent(degrees).reduce((low, high) => high - low);
  const [azimuthDeg] = [book.azimuthDeg, book.azimuthDeg.map(signed)].sort((a, b) => width(a) - width(b));
  const [across, up] = [azimuthDeg, book.elevationDeg].map((degrees) => {
    const cell = scale(...extent(degrees), 0, size - 1);
    return { cell, labels: (most) => ticks(...extent(degrees), most).map((value) => [cell(value), angle(value)]) };
  });
  return {
    columns: size,
    rows: size,
    titles: ["Azimuth", "Elevation"],
    columnLabels: across.labels,
    rowLabels: up.labels,
    place({ beam }) {
      const position = book.positions.get(beam);
      return [across.cell(azimuthDeg[position]), up.cell(book.elevationDeg[position]), 1];
    },
  };
}

export function drawHeatMap(chart, { cells, serving, backups, rangeDb, unit }, books) {
  const layout = (books[1] ? pairLayout : books[0].layout === "grid" ? gridLayout : scatteredLayout)(books, serving);
  const [top, right] = [28, chart.width - SCALE_WIDTH];
  const bottom = top + Math.min(250, right - LEFT);
  const [width, height] = [(right - LEFT) / layout.columns, (bottom - top) / layout.rows];
  const centre = ([column, row, tall]) => [LEFT + (column + 0.5) * width, bottom - (row + tall / 2) * height];
  const centres = (paths) => paths.map(layout.place).filter(Boolean).map(centre);
  const shadeOf = scale(...rangeDb, 0, SHADES - 1);
  const fill = (shade, d) => {
    chart.path("blank", d); // or cells that overlap would add up
    chart.path("heat", d, { "fill-opacity": 0.08 + 0.92 * (shade / (SHADES - 1)) ** 1.5 });
  };

  const paint = () => {
    chart.path("frame", box(LEFT, top, right - LEFT, bottom - top));
    const shaded = Array(SHADES).fill("");
    for (const cell of cells) {
      const place = layout.place(cell);
      if (!place) continue;
      const [x, y] = centre(place);
      const reach = (height * (place[2] - 1)) / 2; // of the omni strip, beyond a usual cell
      chart.point(cell.key, [[x, y]], cell.describe, (px, py) => Math.hypot(px - x, outside(py, y - reach, y + reach)));
      if (cell.rssDb == null) continue;
      const share = cell.kind === "fresh" ? 1 : 0.7; // the shade tells the level, so the size tells the age
      const [w, h] = [width, height * place[2]].map((pixels) => Math.max(1.5, pixels * share));
      shaded[Math.round(shadeOf(cell.rssDb))] += box(x - w / 2, y - h / 2, w, h);
    }
    shaded.forEach((d, shade) => fill(shade, d));
    chart.marks("unheard", centres(cells.filter((cell) => cell.rssDb == null)), Math.min(2.5, width / 3));
    for (const [x, y] of centres(serving)) chart.path("ray thin", `M${LEFT} ${y}H${right}M${x} ${top}V${bottom}`);
    chart.marks("backup", centres(backups), 5);
    chart.marks("serving", centres(serving), Math.min(6, Math.max(3.5, height / 3)));

    for (const [at, label] of layout.columnLabels((right - LEFT) / 44)) {
      chart.text(centre([at, 0, 1])[0], bottom + 14, label);
    }
    for (const [at, label] of layout.rowLabels((bottom - top) / 28)) {
      chart.text(LEFT - 7, centre([0, at, 1])[1], label, "end");
    }
    chart.text((LEFT + right) / 2, bottom + 32, layout.titles[0]);
    chart.text(0, top - 16, layout.titles[1], "start");

    const [step, y] = [(bottom - top) / SHADES, scale(...rangeDb, bottom, top)];
    shaded.forEach((_, shade) => fill(shade, box(right + 10, bottom - (shade + 1) * step, 8, step)));
    for (const levelDb of ticks(...rangeDb, 6)) chart.text(chart.width, y(levelDb), number(levelDb), "end");
    chart.text(chart.width, top - 16, unit, "end");
  };
  chart.draw(bottom + 42, paint, ["serving", "backup", "unheard"], "Small cells are older.");
}
