// Every link in one list. Only rows near the screen get new numbers, so 1,000 cost little more than 30.

import { line, scale } from "./chart.js";
import { byId, html, setChildren, setText, svg } from "./dom.js";
import { age, beams, count, gain, level, quantity } from "./format.js";
import { badge, inTrouble, labelOf, reasonOf, showStates, statesOf, troubleRank } from "./states.js";

const TREND_S = 60;
const TREND_SPAN_DB = 20; // at least, so that noise does not look like a fade
const AIM_MS = 1500; // after the pointer last moved over the list, in which the rows keep their order

const [section, list, filter] = ["overview", "rows", "filter"].map(byId);
const rows = new Map(); // by name
const rowOf = new WeakMap(); // by list item
let status = null;
let left = { scrollY: 0, focused: null };
let holdUntilMs = 0;

const nearScreen = new IntersectionObserver(
  (entries) =>
    keepingPlace(() => {
      for (const entry of entries) {
        const row = rowOf.get(entry.target);
        row.near = entry.isIntersecting;
        if (row.near) showNumbers(row);
      }
    }),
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
  list.append(row.item);
  return row;
}

function showRow(link) {
  const row = rows.get(link.name) ?? addRow(link.name);
  const fresh = !row.link;
  row.link = link;
  showStates(row.cells.state, link);
  setText(row.why, reasonOf(link));
  row.anchor.classList.toggle("trouble", inTrouble(link));
  if (fresh || row.near) showNumbers(row);
  return row;
}

function showNumbers({ link, cells, since, trace, outages }) {
  setText(since, inTrouble(link) ? ` (for ${age(status.time - link.since)})` : "");
  setText(cells.beam, `${beams(link.beam, link.rx_beam)}${link.gain_db == null ? "" : `, ${gain(link.gain_db)}`}`);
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
  setText(byId("quantity"), [...new Set(links.map((link) => quantity(link.unit)))].sort().join(" or "));
  const tally = new Map();
  for (const state of links.flatMap(statesOf).sort((a, b) => a.rank - b.rank)) {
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

function isOnScreen(element) {
  const { top, bottom } = element.getBoundingClientRect();
  return bottom > 0 && top < innerHeight;
}

const rowsOnScreen = () => [...list.children].map((item) => rowOf.get(item)).filter((row) => isOnScreen(row.item));

/**
 * Makes a change, and scrolls by as much as it moved the rows on screen. The keyboard's row stays on screen
 * wherever it goes. At the top of the page nothing scrolls, so that new trouble is seen.
 */
function keepingPlace(change) {
  const before = rowsOnScreen().map((row) => ({ row, rank: row.rank, top: row.item.getBoundingClientRect().top }));
  const focused = before.find(({ row }) => row.anchor.matches(":focus-visible"));
  const scrolled = scrollY > 0;
  change();
  const still = before.find(({ row, rank }) => row.rank === rank && row.item.offsetParent);
  if (still && scrolled) scrollBy(0, still.row.item.getBoundingClientRect().top - still.top);
  if (focused && !isOnScreen(focused.row.item)) focused.row.anchor.scrollIntoView({ block: "nearest" });
}

/** Leaves out what people do not type: capitals and accents. */
const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

function render() {
  if (status) keepingPlace(() => showLinks(status.links));
}

function showLinks(links) {
  const names = new Set(links.map((link) => link.name));
  for (const [name, row] of rows) {
    if (names.has(name)) continue;
    nearScreen.unobserve(row.item);
    row.item.remove();
    rows.delete(name);
  }
  const ordered = links.map(showRow).sort((a, b) => troubleRank(a.link) - troubleRank(b.link));
  if (performance.now() > holdUntilMs) arrange(ordered);
  const words = plain(filter.value).split(/\s/).filter(Boolean);
  for (const { link, item } of ordered) {
    const text = words.length && plain([link.name, link.state, labelOf(link), reasonOf(link)].join(" "));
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

/** The link of exactly the name typed, though others that hold that name come first. */
function openMatch(anchors) {
  const typed = filter.value.trim();
  const named = rows.get(typed) ?? [...rows.values()].find(({ link }) => plain(link.name) === plain(typed));
  (named?.anchor ?? anchors[0])?.click();
}

/** Goes on from the focused row, or from the screen if that has been scrolled elsewhere. */
function moveFocus(anchors, step) {
  const stops = [filter, ...anchors];
  const at = stops.indexOf(document.activeElement);
  if (at >= 0 && isOnScreen(stops[at])) stops[at + step]?.focus();
  else rowsOnScreen().at(step > 0 ? 0 : -1)?.anchor.focus();
}

filter.addEventListener("input", render);
for (const type of ["pointerdown", "pointermove", "pointerup", "pointercancel", "pointerleave"]) {
  list.addEventListener(type, (event) => {
    const pressed = event.buttons && (type === "pointerdown" || type === "pointermove");
    holdUntilMs = pressed ? Infinity : performance.now() + AIM_MS;
  });
}

export const overview = {
  route: "links",
  answeredS: null,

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
    const anchors = [...list.querySelectorAll("li:not([hidden]) > a")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[key];
    if (step) moveFocus(anchors, step);
    else if (key === "/" && !typing) filter.focus();
    else if (key === "Enter" && typing) openMatch(anchors);
    else if (key === "Escape") clearFilter();
    else return false;
    return true;
  },
};
