// Shows the view that the address names, and asks the daemon for its data three times a second.

import { byId, html, setChildren, setText } from "./dom.js";
import { age, clock } from "./format.js";
import { linkView } from "./link.js";
import { overview } from "./overview.js";

const PERIOD_MS = 333;
const SILENT_MS = 3000; // without an answer, after which the page says that it is out of date
const GIVE_UP_MS = 10000; // on one request, so that a lost connection cannot stop the asking
const PROBLEMS = { config: "The last reload was refused", state: "State database", health: "Unhealthy" };

let view = null;
let version = null;
let answeredS = null;
let polling = new AbortController();

/** Returns a route's document, or null for a link that the daemon does not have. */
async function get(route, signal) {
  const request = new AbortController();
  const abort = () => request.abort();
  const timer = setTimeout(abort, GIVE_UP_MS);
  signal.addEventListener("abort", abort);
  try {
    const reply = await fetch(`api/${route}`, { signal: request.signal });
    if (reply.ok) return await reply.json();
    if (reply.status === 404 && reply.headers.get("Content-Type") === "application/json") return null;
    throw new Error(`The daemon is gone, or has turned this page off (HTTP ${reply.status}).`, { cause: reply });
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", abort);
  }
}

/** One request at a time, so that a slow daemon or network gets fewer. */
async function poll(signal) {
  while (!signal.aborted) {
    const next = new Promise((resolve) => setTimeout(resolve, PERIOD_MS));
    const silence = setTimeout(() => signal.aborted || showGone(), SILENT_MS);
    const answer = await get(view.route, signal).catch((error) => error);
    clearTimeout(silence);
    if (signal.aborted) return;
    if (answer instanceof Error) showGone(answer.cause instanceof Response ? answer.message : undefined);
    else show(answer, signal);
    await next;
  }
}

function show(answer, signal) {
  answeredS = Date.now() / 1000;
  document.body.className = "live";
  setText(byId("connection"), "Live");
  setText(byId("gone"), "");
  if (answer) showDaemon(answer);
  try {
    view.show(answer, (route) => get(route, signal));
  } catch (error) {
    reportError(error); // the next answer may draw
  }
}

function showDaemon(status) {
  if (status.version !== (version ??= status.version)) location.reload(); // an upgrade brings its own page
  setText(byId("daemon"), `${status.version}, running for ${age(status.time - status.started)}`);
  const lines = Object.entries(status.problems).map(([subject, text]) => `${PROBLEMS[subject] ?? subject}: ${text}`);
  setChildren(byId("problems"), lines.join(), () => lines.map((line) => html("p", {}, line)));
}

function showGone(cause = "The daemon is not answering: it has stopped, or cannot be reached.") {
  document.body.className = "gone";
  document.title = "beamctl: disconnected";
  setText(byId("connection"), "Disconnected");
  setText(byId("daemon"), "");
  const stale = answeredS ? ` What you see is from ${clock(answeredS)}.` : "";
  setText(byId("gone"), `${cause}${stale} This page keeps trying.`);
}

function restartPolling() {
  polling.abort();
  polling = new AbortController();
  if (!document.hidden) poll(polling.signal);
}

function navigate() {
  const name = new URLSearchParams(location.hash.slice(1)).get("link");
  view?.leave();
  view = name ? linkView : overview;
  view.enter(name);
  restartPolling();
}

addEventListener("hashchange", navigate);
document.addEventListener("visibilitychange", restartPolling);
addEventListener("keydown", (event) => {
  if (!(event.ctrlKey || event.metaKey || event.altKey) && view.press(event.key)) event.preventDefault();
});
history.scrollRestoration = "manual";
navigate();
