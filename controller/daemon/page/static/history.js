// A link's latest events, as rows of a table.

import { html } from "./dom.js";
import { beams, clock, count, duration, number, reading } from "./format.js";
import { CAUSES } from "./search.js";
import { badge, stateNamed } from "./states.js";

function describe(event, unit) {
  if (event.kind === "state") return [badge(stateNamed(event.state)), event.reason];
  if (event.kind === "audit") {
    return [`Audit ${event.reason}`, `${number(event.loss_db, 1)} dB below the best beam`];
  }
  const cost = `${count(event.probes, "probe")} in ${duration(event.seconds)}`;
  return ["Search", `${CAUSES[event.reason] ?? event.reason}: ${cost}, ${reading(event.rss_db, unit)}`];
}

export function historyRow(event, unit) {
  const [what, details] = describe(event, unit);
  const cells = [clock(event.time), what, beams(event.beam, event.rx_beam), details];
  return html("tr", {}, ...cells.map((cell) => html("td", {}, cell)));
}
