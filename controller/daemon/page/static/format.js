// How values read. An unknown value is null.

export const NOTHING = "–";

export const number = (value, digits = 0) =>
  value == null ? NOTHING : value.toFixed(digits).replace(/^-(?=[0.]*$)/, "");

export const level = (rssDb, unit) => (rssDb == null ? NOTHING : `${number(rssDb, 1)}\u00a0${unit}`);

export const reading = (rssDb, unit) => (rssDb == null ? "not heard" : level(rssDb, unit));

/** What a link's levels are, which its unit tells. */
export const quantity = (unit) => (unit.endsWith(" SINR") ? "SINR" : "RSS");

export const axisTitle = (unit) => `${quantity(unit)} (${unit.replace(" SINR", "")})`;

export const gain = (gainDb) => `${gainDb < 0 ? "" : "+"}${number(gainDb, 1)}\u00a0dB`;

export const angle = (degrees) => `${number(degrees, Number.isInteger(degrees) ? 0 : 1)}°`;

/** A pair reads transmitter/receiver. */
export const beams = (beam, rxBeam) => (beam == null ? NOTHING : rxBeam == null ? `${beam}` : `${beam}/${rxBeam}`);

export const count = (n, one, many = `${one}s`) => `${n.toLocaleString("en")} ${n === 1 ? one : many}`;

export function age(seconds) {
  for (const [unit, lengthS] of [["d", 86400], ["h", 3600], ["min", 60]]) {
    if (seconds >= 2 * lengthS) return `${Math.floor(seconds / lengthS)} ${unit}`;
  }
  return `${Math.max(0, Math.round(seconds))} s`;
}

export function duration(seconds) {
  const [value, unit] = seconds < 1e-3 ? [seconds * 1e6, "µs"] : seconds < 1 ? [seconds * 1e3, "ms"] : [seconds, "s"];
  return `${number(value, value < 100 ? 1 : 0)}\u00a0${unit}`;
}

/** Only a certainty reads as 100%. */
export const percent = (share) => (share > 0.99 && share < 1 ? ">99%" : `${number(share * 100)}%`);

/** The time of day where the browser is, after the date if that is not today's. */
export function clock(unixS) {
  const date = new Date(unixS * 1000);
  const time = date.toTimeString().slice(0, 8);
  if (date.toDateString() === new Date().toDateString()) return time;
  return `${date.toLocaleDateString("en", { month: "short", day: "numeric" })} ${time}`;
}
