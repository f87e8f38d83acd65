// A link's latest events, as rows of a table. A row whose probes are stored opens them.

import { html } from "./dom.js";
import { beams, clock, count, duration, gain, level, number, reading } from "./format.js";
import { CAUSES } from "./search.js";
import { badge, stateNamed } from "./states.js";

const NAMES = { alignment: "Search", failed_search: "Failed search", move: "Move", pin: "Pin", unpin: "Unpin" };

function describe(event, unit) {
  const { kind, reason } = event;
  const cost = event.seconds != null && `${count(event.probes, "probe")} in ${duration(event.seconds)}`;
  if (kind === "state") return [badge(stateNamed(event.state)), reason];
  if (kind === "audit") return [`Audit ${reason}`, `${number(event.loss_db, 1)} dB below the best beam`];
  if (kind === "move") return [NAMES.move, `from beam ${beams(event.from_beam, event.from_rx_beam)}: ${reason}`];
  const refined = event.gain_db == null ? level(event.rss_db, unit) : gain(event.gain_db);
  if (kind === "refine") return ["Refinement", [reason, cost, refined].filter(Boolean).join(", ")];
  const outcome = kind === "alignment" ? reading(event.rss_db, unit) : "no link found";
  return [NAMES[kind] ?? kind, cost ? `${CAUSES[reason] ?? reason}: ${cost}, ${outcome}` : reason];
}

export function historyRow(event, link, unit) {
  const [what, details] = describe(event, unit);
  const href = `#${new URLSearchParams({ link, event: event.id })}`;
  const repeats = event.count > 1 ? ` (${count(event.count, "time")}, until ${clock(event.last_time)})` : "";
  const cells = [
    clock(event.time),
    event.stored ? html("a", { href, "data-event": event.id }, what) : what,
    event.beam == null ? "" : beams(event.beam, event.rx_beam),
    `${details}${repeats}`,
  ];
  return html("tr", {}, ...cells.map((cell) => html("td", {}, cell)));
}
