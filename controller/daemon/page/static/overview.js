// Every link in one list. Only rows near the screen get new numbers, so 1,000 cost little more than 30.

import { line, scale } from "./chart.js";
import { byId, html, setChildren, setText, svg } from "./dom.js";
import { age, beams, count, level } from "./format.js";
import { badge, inTrouble, reasonOf, stateOf, troubleRank } from "./states.js";

const TREND_S = 60;
const TREND_SPAN_DB = 20; // at least, so that noise does not look like a fade

const [section, list, filter] = ["overview", "rows", "filter"].map(byId);
const rows = new Map(); // by name
const rowOf = new WeakMap(); // by list item
let status = null;
let left = { scrollY: 0, focused: null };

const nearScreen = new IntersectionObserver(
  (entries) => {
    for (const entry of entries) {
      const row = rowOf.get(entry.target);
      row.near = entry.isIntersecting;
      if (row.near) showNumbers(row);
    }
  },
  { rootMargin: "300px" },
);

function addRow(name) {
  const cells = Object.fromEntries(
    ["name", "state", "reason", "beam", "rss"].map((cell) => [cell, html("span", { class: cell })]),
  );
  const [why, since] = [html("span", {}), html("span", { class: "muted" })];
  const trace = svg("path", { class: "trace" });
  const outages = svg("path", { class: "unheard" });
  const trend = svg("svg", { class: "trend", viewBox: "0 0 120 28", "aria-hidden": "true" }, trace, outages);
  const href = `#${new URLSearchParams({ link: name })}`;
  const anchor = html("a", { class: "row", href }, ...Object.values(cells), trend);
  const row = { item: html("li", {}, anchor), anchor, cells, why, since, trace, outages, near: false };
  cells.name.append(name);
  cells.reason.append(why, since);
  rows.set(name, row);
  rowOf.set(row.item, row);
  nearScreen.observe(row.item);
  return row;
}

function showRow(link) {
  const row = rows.get(link.name) ?? addRow(link.name);
  const [state, fresh] = [stateOf(link), !row.link];
  row.link = link;
  setChildren(row.cells.state, state.label, () => [badge(state)]);
  setText(row.why, reasonOf(link));
  row.anchor.classList.toggle("trouble", inTrouble(link));
  if (fresh || row.near) showNumbers(row);
  return row;
}

function showNumbers({ link, cells, since, trace, outages }) {
  setText(since, inTrouble(link) ? ` (for ${age(status.time - link.since)})` : "");
  setText(cells.beam, beams(link.beam, link.rx_beam));
  setText(cells.rss, level(link.rss_db, link.unit));
  const trendDb = [...link.trend_db, link.up ? link.rss_db : null];
  const heardDb = trendDb.filter((rssDb) => rssDb != null);
  const [lowDb, highDb] = [Math.min(...heardDb), Math.max(...heardDb)];
  const marginDb = Math.max(0, TREND_SPAN_DB - (highDb - lowDb)) / 2;
  const [x, y] = [scale(0, trendDb.length - 1, 2, 118), scale(lowDb - marginDb, highDb + marginDb, 24, 3)];
  trace.setAttribute("d", line(trendDb.map((rssDb, step) => (rssDb == null ? null : [x(step), y(rssDb)]))));
  // Steps before the link was started are no outage.
  const outageFrom = link.up ? Infinity : link.trend_db.length * (1 - (status.time - link.since) / TREND_S);
  const first = Math.min(outageFrom, heardDb.length ? trendDb.indexOf(heardDb[0]) : Infinity);
  const gaps = trendDb.map((rssDb, step) => (rssDb == null && step >= first ? `M${x(step)} 26h.1` : ""));
  outages.setAttribute("d", gaps.join(""));
}

function showSummary(links) {
  const summary = `${links.filter((link) => link.up).length.toLocaleString("en")} of ${count(links.length, "link")} up`;
  setText(byId("summary"), summary);
  document.title = `beamctl: ${summary}`;
  const tally = new Map();
  for (const state of links.map(stateOf).sort((a, b) => a.rank - b.rank)) {
    tally.set(state.label, [state, (tally.get(state.label)?.[1] ?? 0) + 1]);
  }
  const labels = [...tally.values()].map(([state, n]) => [state, `${n.toLocaleString("en")} ${state.label}`]);
  setChildren(byId("counts"), labels.join(), () => labels.map((label) => badge(...label)));
}

/** Takes out only the items whose rank has changed, and keeps the focus where it was. */
function arrange(ordered) {
  const focused = document.activeElement;
  for (const row of ordered) {
    if (row.rank !== troubleRank(row.link)) row.item.remove();
    row.rank = troubleRank(row.link);
  }
  let next = list.firstElementChild;
  for (const { item } of ordered) {
    if (item === next) next = next.nextElementSibling;
    else list.insertBefore(item, next);
  }
  if (document.activeElement !== focused) focused.focus({ preventScroll: true });
}

function render() {
  if (!status) return;
  const { links } = status;
  const names = new Set(links.map((link) => link.name));
  for (const [name, row] of rows) {
    if (names.has(name)) continue;
    nearScreen.unobserve(row.item);
    row.item.remove();
    rows.delete(name);
  }
  const ordered = links.map(showRow).sort((a, b) => troubleRank(a.link) - troubleRank(b.link));
  arrange(ordered);
  const words = filter.value.toLowerCase().split(" ").filter(Boolean);
  for (const { link, item } of ordered) {
    const text = [link.name, link.state, stateOf(link).label, reasonOf(link)].join(" ").toLowerCase();
    item.toggleAttribute("hidden", !words.every((word) => text.includes(word)));
  }
  const matching = ordered.filter((row) => !row.item.hidden).length;
  setText(byId("matches"), words.length ? `The filter matches ${matching} of ${count(links.length, "link")}.` : "");
  showSummary(links);
}

function clearFilter() {
  filter.value = "";
  render();
}

filter.addEventListener("input", render);

export const overview = {
  route: "links",

  enter() {
    section.hidden = false;
    scrollTo(0, left.scrollY);
    left.focused?.focus({ preventScroll: true });
  },

  leave() {
    left = { scrollY, focused: list.contains(document.activeElement) ? document.activeElement : null };
    section.hidden = true;
  },

  show(answer) {
    status = answer;
    render();
  },

  /** Returns whether the key was taken. */
  press(key) {
    const typing = document.activeElement === filter;
    const stops = [filter, ...list.querySelectorAll("li:not([hidden]) > a")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[key];
    if (step) stops[Math.max(0, stops.indexOf(document.activeElement)) + step]?.focus();
    else if (key === "/" && !typing) filter.focus();
    else if (key === "Enter" && typing) stops[1]?.click();
    else if (key === "Escape") clearFilter();
    else return false;
    return true;
  },
};
