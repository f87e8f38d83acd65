// A link's state, told by a word and a shape as well as a colour.

import { html, svg } from "./dom.js";

// The worst first. Those before `starting` are trouble.
const STATES = {
  down: { label: "down", tone: "bad", icon: "M2 2L10 10M10 2L2 10" },
  no_link: { label: "no link", tone: "bad", icon: "M1 6a5 5 0 1 0 10 0a5 5 0 1 0-10 0M2.5 9.5L9.5 2.5" },
  pinned_unheard: { label: "pinned, no link", tone: "bad", icon: "M1.5 1.5h9v9h-9ZM1.5 10.5l9-9" },
  degraded: { label: "degraded", tone: "warn", icon: "M6 1.5L11 10.5H1Z" },
  starting: { label: "starting", tone: "idle", icon: "M1.5 6h.5M5.75 6h.5M10 6h.5" },
  pinned: { label: "pinned", tone: "held", icon: "M2 5.5h8v5H2ZM3.5 5.5V4a2.5 2.5 0 0 1 5 0v1.5" },
  tracking: { label: "tracking", tone: "good", icon: "M1.5 6.5l3 3l6-7" },
};
Object.values(STATES).forEach((state, rank) => Object.assign(state, { rank }));

export const stateNamed = (name) => STATES[name] ?? { ...STATES.starting, label: name };

export const stateOf = (link) => stateNamed(link.state === "pinned" && !link.up ? "pinned_unheard" : link.state);

/** A meter's fault is trouble too, though the link may read as tracking. */
export function troubleRank(link) {
  const rank = Math.min(stateOf(link).rank, STATES.pinned.rank);
  return link.fault ? Math.min(rank, STATES.degraded.rank) : rank;
}

export const inTrouble = (link) => troubleRank(link) < STATES.starting.rank;

export const reasonOf = (link) => [link.fault, link.reason].filter(Boolean).join("; ");

export const badge = (state, text = state.label) =>
  html(
    "span",
    { class: `badge ${state.tone}` },
    svg("svg", { viewBox: "0 0 12 12", "aria-hidden": "true" }, svg("path", { d: state.icon })),
    text,
  );
