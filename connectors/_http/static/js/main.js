// Wiring: the event stream feeds the network, and the network and the service's status feed the panels.

import { getJson, ignoreOutage, poll } from "./api.js";
import { noteChanges, refreshChanges, showChanges } from "./changes.js";
import { forgetRate, showCounts } from "./counts.js";
import { showCurve } from "./curve.js";
import { byId } from "./dom.js";
import { offerDownloads } from "./download.js";
import { EdgeTable } from "./edge-table.js";
import { learnUnit, whole } from "./format.js";
import { Graph } from "./graph.js";
import { Inspector } from "./inspector.js";
import { acceptDecisions, refreshKnown } from "./known.js";
import { refreshLeaders, refreshRunning, refreshStorms, showLists } from "./lists.js";
import { Network } from "./network.js";
import { awaitsFit, refreshStanding } from "./standing.js";
import { followTheme } from "./theme.js";
import { follow } from "./updates.js";
import { acceptFiles } from "./upload.js";
import { showWelcome } from "./welcome.js";
import { learnModel } from "./wording.js";

// Milliseconds between two renders: updates may come a thousand times as often, and a slow render waits longer.
const [SOONEST, LATEST] = [250, 750];

const network = new Network();
const table = new EdgeTable(network);
export const graph = new Graph();
let [status, answer] = [null, null];
let [updates, nextRender, due] = [0, -Infinity, null];

function render() {
  clearTimeout(due);
  due = null;
  const began = performance.now();
  table.render();
  showChanges();
  graph.render(network, answer);
  byId("count-edges").textContent = network.loaded ? whole(network.edges.size) : "–";
  welcome();
  nextRender = began + Math.min(Math.max(SOONEST, 8 * (performance.now() - began)), LATEST);
}

function renderSoon() {
  due ??= setTimeout(render, Math.max(0, nextRender - performance.now()));
}

function welcome() {
  if (network.loaded && status) showWelcome(status, network.edges.size + graph.scene.nodes.length > 0);
}

function showConnection(state) {
  const badge = byId("connection");
  badge.dataset.state = state;
  badge.textContent = state === "live" ? "Live" : "Reconnecting";
  byId("lost").hidden = state === "live";
  document.body.classList.toggle("offline", state !== "live");
}

function onUpdate(update) {
  updates += 1;
  if (update.reset) showConnection("live");
  const change = network.apply(update);
  graph.note(change);
  noteChanges(change);
  if (!update.more) renderSoon();
}

function onLost() {
  showConnection("lost");
  forgetRate();
}

function onAnswer(found) {
  answer = found;
  render();
}

async function refreshStatus() {
  const before = status;
  status = await refreshStanding(() => getJson("_page/status"));
  if (learnUnit(status.clock) || status.model !== before?.model) renderSoon();
  learnModel(status);
  showCounts(status);
  showCurve(status);
  showLists();
  showChanges();
  welcome();
}

/** Poll `task`, but not while the reports, the fit and what is picked are as they were at its last success. */
function keepCurrent(task, milliseconds) {
  let done = null;
  const version = () => {
    const { model, seq, pending, repairs, verdict } = status;
    return [updates, model, seq, pending, repairs, verdict?.outcome, awaitsFit(), location.hash].join();
  };
  const run = async () => {
    const begun = version();
    await task();
    done = begun;
  };
  poll(run, milliseconds, () => status && version() !== done);
}

followTheme(() => graph.repaint());
acceptFiles();
offerDownloads();
const inspector = new Inspector(onAnswer);
const refreshAnswer = () => inspector.refresh();
const refreshNow = (...tasks) => Promise.all(tasks.map((task) => task())).catch(ignoreOutage);
acceptDecisions(() => refreshNow(refreshAnswer));
addEventListener("upload", () => {
  updates += 1; // What is emptied for the wait must be filled again, also if the file never arrives.
  refreshNow(refreshAnswer, refreshStorms, refreshLeaders);
});
follow(onUpdate, onLost);
poll(refreshStatus, 1000);
keepCurrent(refreshKnown, 2000);
keepCurrent(refreshLeaders, 2000);
keepCurrent(refreshStorms, 1000);
keepCurrent(refreshRunning, 1000);
keepCurrent(refreshChanges, 2000);
keepCurrent(refreshAnswer, 1500);
