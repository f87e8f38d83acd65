// One link. Its codebook, last search and history are fetched only when its status shows that they changed.

import { Chart } from "./chart.js";
import { Codebook, directions } from "./codebook.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { age, beams, count, duration, level, NOTHING, number, percent } from "./format.js";
import { historyRow } from "./history.js";
import { drawReadings } from "./readings.js";
import { confidenceOf, describeSearch, drawSearch } from "./search.js";
import { badge, reasonOf, stateOf } from "./states.js";
import { drawTimeline } from "./timeline.js";

const REFETCH_MS = 1000; // at the soonest, for a link that searches every round

const charts = {
  readings: new Chart(byId("readings"), "The latest reading of each beam"),
  timeline: new Chart(byId("timeline"), "RSS and beam over time"),
  search: new Chart(byId("search"), "The probes of the last search"),
};
let query = "";
let answer = null;
let parts = {};
let drawnSearch = [];
let spanChosen = false;

/** Fetches a part if `key` is not what it was fetched for. A failure is tried again at a later answer. */
async function refresh(name, key, get, convert = (document) => document) {
  const part = (parts[name] ??= { asked: -Infinity });
  if (part.key === key || part.busy || performance.now() - part.asked < REFETCH_MS) return;
  Object.assign(part, { busy: true, asked: performance.now() });
  const document = await get(`${name}?${query}`).catch(() => null);
  part.busy = false;
  if (!document) return;
  Object.assign(part, { key: document.problem ? null : key, value: convert(document) });
  render();
}

function render() {
  if (!answer) return;
  const { link, time } = answer;
  const books = parts.codebook?.value ?? [];
  const state = stateOf(link);
  document.title = `beamctl: ${link.name}, ${state.label}`;
  byId("details").hidden = false;
  setChildren(byId("state"), state.label, () => [badge(state)]);
  setText(byId("reason"), `for ${age(time - link.since)}: ${reasonOf(link)}`);
  showTiles(link, books);
  showFacts(link, books);
  showReadings(books);
  showTimeline(books);
  showSearch(parts.search?.value?.search, books, link.unit);
  showHistory(parts.history?.value, link.unit);
}

function showTiles(link, books) {
  const tile = (id, value, note) => {
    setText(byId(id), value);
    setText(byId(`${id}-note`), note);
  };
  const [search, audits] = [link.last_alignment, link.audit_hits + link.audit_misses];
  const spread = link.sigma_db == null ? "" : `spread ${number(link.sigma_db, 1)} dB`;
  tile("rss", level(link.rss_db, link.unit), link.up ? spread : "no signal");
  tile("beam", beams(link.beam, link.rx_beam), link.beam == null ? "" : directions(books, link.beam, link.rx_beam));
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
  setText(byId("backups"), answer.opened == null ? "The radio has not opened, so there are no readings." : known);
}

/** Until the user chooses a span, a link that has just started gets the shortest, which it fills sooner. */
function showTimeline(books) {
  const [shortest, usual] = byId("span").elements;
  if (!spanChosen) (answer.time - answer.timeline.time[0] > shortest.value ? usual : shortest).checked = true;
  drawTimeline(charts.timeline, answer, books, +byId("span").querySelector(":checked").value);
}

function showSearch(search, books, unit) {
  setText(byId("search-summary"), search === undefined ? "" : describeSearch(search, unit));
  byId("search").hidden = !(search && books.length);
  const wanted = [search, books, charts.search.width];
  if (byId("search").hidden || wanted.every((value, index) => value === drawnSearch[index])) return;
  drawnSearch = wanted;
  drawSearch(charts.search, search, books, unit);
}

function showHistory(history, unit) {
  const events = history?.events ?? [];
  setText(byId("history-note"), history?.problem ?? (history && !events.length ? "No events yet." : ""));
  setChildren(byId("history"), history, () => events.map((event) => historyRow(event, unit)));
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
  get route() {
    return `link?${query}`;
  },

  enter(name) {
    query = new URLSearchParams({ name });
    parts = {};
    for (const chart of Object.values(charts)) chart.reset();
    showNothing("");
    setText(byId("name"), name);
    byId("link").hidden = false;
    byId("name").focus();
    scrollTo(0, 0);
  },

  leave() {
    answer = null;
    byId("link").hidden = true;
  },

  show(latest, get) {
    if (!latest) {
      document.title = "beamctl: no such link";
      return showNothing("The daemon has no link of this name.");
    }
    answer = latest;
    const { link, opened } = answer;
    const searched = `${opened} ${link.alignments}`;
    const toBooks = ({ codebook, rx_codebook }) => [codebook, rx_codebook].filter(Boolean).map((b) => new Codebook(b));
    refresh("codebook", `${opened}`, get, toBooks);
    refresh("search", searched, get);
    refresh("history", `${searched} ${link.since} ${link.audit_hits + link.audit_misses}`, get);
    render();
  },

  /** Returns whether the key was taken. */
  press(key) {
    if (key === "Escape") location.hash = "";
    return key === "Escape";
  },
};
