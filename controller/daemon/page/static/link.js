// One link. Its codebook, last search and history are fetched when its status shows that they changed.

import { Chart } from "./chart.js";
import { Codebook, directions } from "./codebook.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { age, beams, count, duration, gain, level, NOTHING, number, percent, quantity } from "./format.js";
import { historyRow } from "./history.js";
import { drawReadings } from "./readings.js";
import { confidenceOf, describeSearch, drawSearch } from "./search.js";
import { labelOf, reasonOf, showStates } from "./states.js";
import { drawTimeline } from "./timeline.js";

const REFETCH_MS = 1000; // at the soonest, for a link that searches every round
const HISTORY_S = 5; // at the latest, since not every event shows in the status

const charts = {
  readings: new Chart(byId("readings"), "The latest reading of each beam"),
  timeline: new Chart(byId("timeline"), "RSS and beam over time"),
  search: new Chart(byId("search"), "The probes of the search"),
};
let name = null;
let eventId = null; // of the stored search that is shown in place of the last
let answer = null;
let parts = {};
let drawnSearch = [];
let spanChosen = false;

const routeOf = (part, more = {}) => `${part}?${new URLSearchParams({ name, ...more })}`;
const fetched = (part, more) => parts[routeOf(part, more)]?.value;

/** Fetches a part if `key` is not what it was fetched for. A failure is tried again at a later answer. */
async function refresh(route, key, get, convert = (document) => document) {
  const part = (parts[route] ??= { asked: -Infinity });
  if (part.key === key || part.busy || performance.now() - part.asked < REFETCH_MS) return;
  Object.assign(part, { busy: true, asked: performance.now() });
  const document = await get(route).catch(() => null);
  part.busy = false;
  if (!document) return;
  Object.assign(part, { key: document.problem ? null : key, value: convert(document) });
  render();
}

/** A surface has a codebook of one beam, which says nothing worth drawing. */
function toBooks({ codebook, rx_codebook, uncalibrated }) {
  if (codebook?.ids.length === 1 && !rx_codebook) return { books: [] };
  return { books: [codebook, rx_codebook].filter(Boolean).map((book) => new Codebook(book)), uncalibrated };
}

function render() {
  if (!answer) return;
  const { link } = answer;
  const books = fetched("codebook")?.books ?? [];
  document.title = `beamctl: ${link.name}, ${labelOf(link)}`;
  byId("details").hidden = false;
  showStates(byId("state"), link);
  setText(byId("reason"), describeState(answer));
  setText(byId("timeline-title"), `${quantity(link.unit)}${books.length ? " and beam" : ""}`);
  showTiles(link, books);
  showFacts(link, books);
  showReadings(books);
  showTimeline(books);
  showSearch(books, link.unit);
  showHistory(fetched("history"), link.unit);
}

/** A link can return to its path, or leave it, without a change of state. */
function describeState({ link, time, reason_since }) {
  const later = link.state === "tracking" && reason_since > link.since + 1;
  return `for ${age(time - link.since)}${later ? `; ${age(time - reason_since)} ago` : ""}: ${reasonOf(link)}`;
}

function showTiles(link, books) {
  const tile = (id, value, note) => {
    setText(byId(id), value);
    setText(byId(`${id}-note`), note);
  };
  const [search, audits] = [fetched("search")?.search, link.audit_hits + link.audit_misses];
  const spread = link.sigma_db == null ? "" : `spread ${number(link.sigma_db, 1)} dB`;
  setText(byId("rss-title"), quantity(link.unit));
  tile("rss", level(link.rss_db, link.unit.replace(" SINR", "")), link.up ? spread : "no signal");
  const notes = [
    link.beam != null && directions(books, link.beam, link.rx_beam),
    link.gain_db != null && `refined, ${gain(link.gain_db)}`,
    fetched("codebook")?.uncalibrated && "no angle until `beamctl calibrate`",
  ];
  const beam = !books.length && link.gain_db != null ? "phases" : beams(link.beam, link.rx_beam);
  tile("beam", beam, notes.filter(Boolean).join("; "));
  if (search) tile("latency", duration(search.seconds), `${count(search.probes, "probe")}, ${confidenceOf(search)}`);
  else tile("latency", NOTHING, "none yet");
  if (audits) tile("hit-rate", percent(link.audit_hits / audits), `${link.audit_hits} of ${count(audits, "audit")}`);
  else tile("hit-rate", NOTHING, "no audit yet");
}

function showFacts(link, books) {
  const facts = Object.entries({
    Device: link.device,
    Codebook: books.map((book) => `${count(book.ids.length, "beam")}, ${book.layout}`).join(" / "),
    Site: link.site && describeSite(link.site),
    Rounds: link.rounds.toLocaleString("en"),
    Probes: link.probes.toLocaleString("en"),
    Searches: link.alignments.toLocaleString("en"),
    "Late rounds": link.late_rounds?.toLocaleString("en"),
    Retries: link.retries?.toLocaleString("en"),
    "Device errors": link.device_errors.toLocaleString("en"),
  }).filter(([, text]) => text);
  const list = byId("facts");
  setChildren(list, facts.map(([term]) => term).join(), () =>
    facts.map(([term]) => html("div", {}, html("dt", {}, term), html("dd", {}))),
  );
  list.querySelectorAll("dd").forEach((value, index) => setText(value, facts[index][1]));
}

const describeSite = ({ source, state, sweeps, reason }) =>
  `${state.replace("_", " ")} (${source}, ${count(sweeps, "sweep")})${reason ? `: ${reason}` : ""}`;

function showReadings(books) {
  const { link } = answer;
  const backups = answer.backups.filter((path) => path.beam !== link.beam || path.rx_beam !== link.rx_beam);
  byId("readings").hidden = !books.length;
  if (books.length) drawReadings(charts.readings, answer, backups, books);
  const paths = backups.map((path) => `${beams(path.beam, path.rx_beam)}\u00a0at\u00a0${level(path.rss_db, link.unit)}`);
  const known = paths.length ? `Backup beams: ${paths.join(", ")}.` : "No backup path is known.";
  const none = answer.opened == null ? "The radio has not opened." : "This link has no beams to choose from.";
  setText(byId("backups"), books.length ? known : fetched("codebook") ? none : "");
}

/** Until the user chooses a span, a link that has just started gets the shortest, which it fills sooner. */
function showTimeline(books) {
  const [shortest, usual] = byId("span").elements;
  if (!spanChosen) (answer.time - answer.timeline.time[0] > shortest.value ? usual : shortest).checked = true;
  drawTimeline(charts.timeline, answer, books, +byId("span").querySelector(":checked").value);
}

function showSearch(books, unit) {
  const { search, error } = fetched("search", eventId ? { event: eventId } : {}) ?? {};
  const title = !eventId ? "Last search" : search?.cause === "audit" ? "Stored audit" : "Stored search";
  setText(byId("search-title"), `${title}, probe by probe`);
  byId("last-search").hidden = !eventId;
  setText(byId("search-summary"), error ?? (search === undefined ? "" : describeSearch(search, unit)));
  byId("search").hidden = !search?.readings_db.length;
  const wanted = [search, books.length && books, charts.search.width];
  if (byId("search").hidden || wanted.every((value, index) => value === drawnSearch[index])) return;
  if (search !== drawnSearch[0]) charts.search.select(null);
  drawnSearch = wanted;
  // The codebook may have been another before the radio last opened.
  const ends = [search.probed_beams, search.probed_rx_beams].filter((ids) => ids.length);
  const earlier = () => ends.map((ids, end) => Codebook.of(ids, books[end]?.omniId));
  drawSearch(charts.search, search, books.length && search.time >= answer.opened ? books : earlier(), unit);
}

function showHistory(history, unit) {
  const events = history?.events ?? [];
  const [table, focused] = [byId("history"), document.activeElement.closest("#history a")];
  setText(byId("history-note"), history?.problem ?? (history && !events.length ? "No events yet." : ""));
  setChildren(table, history, () => events.map((event) => historyRow(event, name, unit)));
  for (const anchor of table.querySelectorAll("a")) {
    anchor.ariaCurrent = anchor.dataset.event === eventId;
    if (anchor.href === focused?.href && anchor !== focused) anchor.focus({ preventScroll: true });
  }
}

function showNothing(reason) {
  answer = null;
  byId("details").hidden = true;
  setChildren(byId("state"), "", () => []);
  setText(byId("reason"), reason);
}

for (const type of ["click", "change"]) {
  byId("span").addEventListener(type, () => {
    spanChosen = true;
    render();
  });
}
addEventListener("resize", render);

export const linkView = {
  answeredS: null,

  get route() {
    return routeOf("link");
  },

  enter(linkName, storedId) {
    const same = linkName === name;
    [name, eventId] = [linkName, storedId];
    if (same) {
      render();
      byId("search-title").focus({ preventScroll: true });
      return byId("search-card").scrollIntoView({ block: "nearest" });
    }
    [parts, this.answeredS] = [{}, null];
    for (const chart of Object.values(charts)) chart.reset();
    showNothing("");
    setText(byId("name"), name);
    byId("last-search").href = `#${new URLSearchParams({ link: name })}`;
    byId("link").hidden = false;
    byId("name").focus();
    scrollTo(0, 0);
  },

  leave() {
    answer = name = null;
    byId("link").hidden = true;
  },

  show(latest, get) {
    if (latest.error) {
      document.title = "beamctl: no such link";
      return showNothing(latest.error);
    }
    answer = latest;
    const { link, opened } = answer;
    refresh(routeOf("codebook"), `${opened}`, get, toBooks);
    refresh(routeOf("search"), `${opened} ${link.alignments}`, get);
    if (eventId) refresh(routeOf("search", { event: eventId }), "", get);
    const news = [opened, link.since, answer.reason_since, link.alignments, link.audit_hits + link.audit_misses];
    refresh(routeOf("history"), [...news, Math.floor(answer.time / HISTORY_S)].join(), get);
    render();
  },

  /** Returns whether the key was taken. */
  press(key) {
    if (key === "Escape") location.hash = "";
    return key === "Escape";
  },
};
