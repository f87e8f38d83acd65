// A link's state, told by a word and a shape as well as a colour.

import { html, setChildren, svg } from "./dom.js";

// The worst first. Those before `starting` are trouble.
const STATES = {
  may_be_on: { label: "may still be on", tone: "alarm", icon: "M7 1L2.5 7H6L5 11L9.5 5H6Z" },
  down: { label: "down", tone: "bad", icon: "M2 2L10 10M10 2L2 10" },
  no_link: { label: "no link", tone: "bad", icon: "M1 6a5 5 0 1 0 10 0a5 5 0 1 0-10 0M2.5 9.5L9.5 2.5" },
  pinned_unheard: { label: "pinned, no link", tone: "bad", icon: "M1.5 1.5h9v9h-9ZM1.5 10.5l9-9" },
  fault: { label: "meter fault", tone: "warn", icon: "M1 9a5 5 0 0 1 10 0ZM6 9l2.5-3" },
  degraded: { label: "degraded", tone: "warn", icon: "M6 1.5L11 10.5H1Z" },
  starting: { label: "starting", tone: "idle", icon: "M1.5 6h.5M5.75 6h.5M10 6h.5" },
  pinned: { label: "pinned", tone: "held", icon: "M2 5.5h8v5H2ZM3.5 5.5V4a2.5 2.5 0 0 1 5 0v1.5" },
  tracking: { label: "tracking", tone: "good", icon: "M1.5 6.5l3 3l6-7" },
};
Object.values(STATES).forEach((state, rank) => Object.assign(state, { rank }));

export const stateNamed = (name) => STATES[name] ?? { ...STATES.starting, label: name };

/** Returns a link's state, after any warning. Nothing that a faulty meter reads makes a link `tracking`. */
export function statesOf({ state, up, fault, may_be_on }) {
  const own = state === "pinned" && !up ? "pinned_unheard" : state;
  const warnings = [may_be_on && "may_be_on", fault && state !== "down" && "fault"];
  return [...warnings, !(fault && own === "tracking") && own].filter(Boolean).map(stateNamed);
}

export const labelOf = (link) => statesOf(link).map((state) => state.label).join(", ");

export const troubleRank = (link) => Math.min(STATES.pinned.rank, ...statesOf(link).map((state) => state.rank));

export const inTrouble = (link) => troubleRank(link) < STATES.starting.rank;

export function reasonOf({ reason, fault, may_be_on }) {
  const parts = [may_be_on && "a stop command failed, so switch the transmitter off by hand", reason];
  return [...parts, !reason.includes(fault) && fault].filter(Boolean).join("; ");
}

export const badge = (state, text = state.label) =>
  html(
    "span",
    { class: `badge ${state.tone}` },
    svg("svg", { viewBox: "0 0 12 12", "aria-hidden": "true" }, svg("path", { d: state.icon })),
    text,
  );

export const showStates = (element, link) =>
  setChildren(element, labelOf(link), () => statesOf(link).map((state) => badge(state)));
