// Shows the view that the address names, and asks the daemon for its data three times a second.

import { byId, html, setChildren, setText } from "./dom.js";
import { age, clock } from "./format.js";
import { linkView } from "./link.js";
import { overview } from "./overview.js";

const PERIOD_MS = 333;
const SLOW_MS = 3000; // without an answer, after which the page says how old its figures are
const QUICK_ANSWERS = 3; // in a row make it live again, so that uneven answers do not flip the header
const GIVE_UP_MS = 10000; // on one request, so that a lost connection cannot stop the asking
const PROBLEMS = {
  may_be_on: "Not switched off",
  config: "The last reload was refused",
  state: "State database",
  health: "Unhealthy",
  overload: "Overloaded",
};
const CONNECTIONS = {
  connecting: ["Connecting", ""],
  live: ["Live", ""],
  slow: ["Slow", "The daemon is slow to answer."],
  gone: ["Disconnected", "The daemon is not answering: it has stopped, or cannot be reached."],
};

let view = null;
let version = null;
let connection = "connecting";
let cause = "";
let quickAnswersDue = 0;
let polling = new AbortController();

/** Returns a route's document, which has only an `error` for a link or search that the daemon does not have. */
async function get(route, signal) {
  const request = new AbortController();
  const abort = () => request.abort();
  const timer = setTimeout(abort, GIVE_UP_MS);
  signal.addEventListener("abort", abort);
  try {
    const reply = await fetch(`api/${route}`, { signal: request.signal });
    if (reply.ok || reply.headers.get("Content-Type") === "application/json") return await reply.json();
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
    const silence = setTimeout(() => signal.aborted || showSlow(), SLOW_MS);
    const answer = await get(view.route, signal).catch((error) => error);
    clearTimeout(silence);
    if (signal.aborted) return;
    if (answer instanceof Error) showConnection("gone", answer.cause instanceof Response ? answer.message : undefined);
    else show(answer, signal);
    await next;
  }
}

function showSlow() {
  quickAnswersDue = QUICK_ANSWERS + 1; // the late one is still to come
  if (connection !== "gone") showConnection("slow");
}

function show(answer, signal) {
  view.answeredS = Date.now() / 1000;
  showConnection(--quickAnswersDue > 0 ? "slow" : "live");
  if (!answer.error) showDaemon(answer);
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

/** Each view has its own age: the overview is not asked for while a link is open. */
function showConnection(state, why = CONNECTIONS[state][1]) {
  [connection, cause] = [state, why];
  document.body.className = state;
  setText(byId("connection"), CONNECTIONS[state][0]);
  const since = view.answeredS ? ` What you see is from ${clock(view.answeredS)}.` : "";
  setText(byId("stale"), why && `${why}${since} This page keeps trying.`);
  if (state !== "gone") return;
  document.title = "beamctl: disconnected";
  setText(byId("daemon"), "");
}

function restartPolling() {
  polling.abort();
  polling = new AbortController();
  const old = view.answeredS && Date.now() - view.answeredS * 1000 > SLOW_MS;
  showConnection(connection === "live" && old ? "connecting" : connection, cause);
  if (!document.hidden) poll(polling.signal);
}

function navigate() {
  const address = new URLSearchParams(location.hash.slice(1));
  const next = address.get("link") ? linkView : overview;
  if (next !== view) view?.leave();
  view = next;
  view.enter(address.get("link"), address.get("event"));
  restartPolling();
}

addEventListener("hashchange", navigate);
document.addEventListener("visibilitychange", restartPolling);
addEventListener("keydown", (event) => {
  if (!(event.ctrlKey || event.metaKey || event.altKey) && view.press(event.key)) event.preventDefault();
});
history.scrollRestoration = "manual";
navigate();
