// Keeps what the service sends, and draws it.

import { HISTORY_S, TRACE_S, drawProbability } from "./charts.js";
import { Controls } from "./controls.js";
import { $, html, say } from "./dom.js";
import { byElectrode, drawElectrodes } from "./electrodes.js";
import { drawGraph } from "./graph.js";
import { Link } from "./link.js";
import { Series, median } from "./series.js";
import { SignalPanel } from "./signal.js";
import { tone } from "./sound.js";

const STALE_S = 1;
const PANELS_MS = 250;
const EVENTS_KEPT = 100;
const SIGNAL_NAMES = { filter: "Clean", dejitter: "Raw", replay: "Raw", relay: "Raw" };

const streams = new Map();
const deciders = new Map();
let services = [];
let statuses = new Map();
let events = [];
let clock = { speed: 1 };

const link = new Link(receive, () => (document.hidden ? "?hidden" : ""));
const controls = new Controls(link);
const panel = new SignalPanel(streams, () => events.filter(isShown), now);
$("person").onchange = () => (listEvents(), drawPanels());
$("new-baseline").onclick = () => controls.command(ofKind("score"), "baseline");
document.addEventListener("visibilitychange", () => link.reconnect());

const serviceOf = (stream) => services.find(({ name }) => name === stream.split(".")[0]);
/** Whether a service belongs to the person who is shown, or to all. */
const isTheirs = (service) => !service?.source || $("person").hidden || service.source === $("person").value;
const isShown = (event) => isTheirs(serviceOf(event[3]));
const ofKind = (wanted) => services.find((each) => each.kind === wanted && isTheirs(each) && !each.name.includes("+"))?.name;
const ageS = (timeS) => (now() - timeS) / clock.speed;
const isFresh = (series) => ageS(series?.lastS) < STALE_S + 1 / series?.info.rate_hz;

/** The signal's clock, which runs faster than LSL's in a fast replay. */
function now() {
  return clock.start_s ? clock.start_s + (link.lslTime() - clock.start_s) * clock.speed : link.lslTime();
}

function receive(message) {
  if (message.layout) {
    if (services.length && JSON.stringify(services) !== JSON.stringify(message.layout.services)) location.reload();
    services = message.layout.services;
    const { name, sources, feedback } = message.layout;
    say($("name"), name);
    document.title = `${name} · earstream`;
    if (!$("person").length) $("person").append(...sources.map((source) => html("option", {}, source)));
    $("person").hidden = sources.length < 2;
    $("participant").hidden = !feedback.length;
    $("sound").hidden = !services.some(({ sounds }) => sounds);
  }
  for (const [name, info] of message.infos ?? []) describe(name, info);
  for (const [name, ...rows] of message.rows ?? []) streams.get(name).push(...rows);
  for (const event of message.events ?? []) note(...event);
  if (message.statuses) {
    clock = message.clock;
    statuses = new Map(message.statuses.map((status) => [status.service, status]));
    if (!document.hidden) drawGraph($("graph"), services, statuses);
  }
}

function describe(name, info) {
  const known = streams.get(name);
  if (JSON.stringify(known?.info) === JSON.stringify(info)) return;
  streams.set(name, new Series(info, info.type === "Decision" ? HISTORY_S : TRACE_S + 2));
  if (!known && info.type === "Decision") addDecider(name);
}

/** The shown person's streams: first the clean and the raw signal, then the rest by their names. */
function choices() {
  const names = [...streams.keys()].filter((name) => isTheirs(serviceOf(name))).sort();
  const main = Object.entries(SIGNAL_NAMES)
    .map(([kind, title]) => [names.find((name) => !name.includes(".") && serviceOf(name).kind === kind), title])
    .filter(([name, title], i, all) => name && i === all.findIndex((other) => other[0] && other[1] === title));
  return [...main, ...names.filter((name) => !main.some(([each]) => each === name)).map((name) => [name, name])];
}

function addDecider(name) {
  const verdict = html("span", { class: "verdict", id: `verdict-${name}` });
  const button = html("button", { hidden: "", click: () => controls.command(name, "baseline") }, "New baseline");
  const calibrate = html("button", { hidden: "", id: `calibrate-${name}`, click: () => controls.command(name, "calibrate") }, "Calibrate");
  const summary = html("p", { hidden: "", id: `summary-${name}` });
  const canvas = html("canvas", { role: "img", "aria-label": `${name}: the probability over two minutes` });
  const title = html("h2", {}, name[0].toUpperCase() + name.slice(1));
  const panel = html("div", {}, html("div", { class: "bar" }, title, verdict, button, calibrate), html("div", { class: "chart" }, canvas), summary);
  deciders.set(name, { verdict, button, calibrate, summary, canvas, panel });
  $("decisions").replaceChildren(...services.flatMap((service) => deciders.get(service.name)?.panel ?? []));
}

function note(timeS, text, origin) {
  // The decider's panel counts the bursts. Listed one by one, they would crowd out the markers.
  if (text.startsWith("jaw/burst/")) return;
  if (events.some((event) => event[0] === timeS && event[1] === text && event[3] === origin)) return;
  // The rule's sound can change during the run, and its status has the present one.
  const sound = statuses.get(origin)?.detail?.sound;
  const alerts = text === `alert/${origin}` && (sound ? sound === "page" : serviceOf(origin)?.sounds);
  if (alerts && controls.sounding && ageS(timeS) < STALE_S) tone(660, 0.2);
  const time = new Date(Date.now() - 1000 * ageS(timeS)).toLocaleTimeString([], { hourCycle: "h23" });
  events = [...events, [timeS, text, html("li", {}, html("time", {}, time), text), origin]];
  events = events.sort((a, b) => a[0] - b[0]).slice(-EVENTS_KEPT);
  listEvents();
}

function listEvents() {
  $("events").replaceChildren(...events.filter(isShown).map((event) => event[2]).reverse());
}

function drawState(board) {
  const shown = streams.get(choices()[0]?.[0]);
  const silentS = Math.round(ageS(shown?.lastS));
  let [grade, text] = ["good", "● Live"];
  if (!link.open) [grade, text] = ["bad", "✕ Not connected. Trying again…"];
  else if (board?.detail?.measuring) [grade, text] = ["fair", `Measuring ${board.detail.measuring}. Keep still.`];
  else if (!shown) [grade, text] = ["fair", "Waiting for signal…"];
  else if (!isFresh(shown)) [grade, text] = ["bad", `✕ No data for ${silentS} s`];
  $("state").className = grade;
  say($("state"), text);
  document.body.classList.toggle("stale", grade !== "good");
  const troubles = [...statuses.values()].filter(({ trouble }) => trouble && link.open);
  const problems = [controls.refusal, ...troubles.map(({ service, trouble }) => `${service}: ${trouble}`)];
  say($("problem"), problems.filter(Boolean).join("\n"));
  $("problem").hidden = !$("problem").textContent;
}

function drawBands(series) {
  const powers = new Map();
  series.info.channels.forEach(({ type, unit }, column) => {
    const value = series.latest?.[column];
    if (unit === "microvolts^2") powers.set(type, [...(powers.get(type) ?? []), ...(value > 0 ? [value] : [])]);
  });
  $("bands").replaceChildren(...[...powers].map(([band, values]) => {
    const power = median(values);
    const meter = html("meter", { min: -0.5, max: 3, value: power ? Math.log10(power) : -1, "aria-label": band });
    return html("div", {}, html("dt", {}, band), html("dd", {}, power ? `${power.toFixed(0)} µV²` : "–", meter));
  }));
}

function drawDecider(name, { verdict, button, canvas }) {
  const series = streams.get(name);
  const [probability, decision] = isFresh(series) ? series.latest : [];
  const label = series.info.meta.labels?.split(",")[decision];
  const baseline = statuses.get(name)?.detail?.baseline;
  const unknown = baseline === "being taken" ? "taking baseline" : "unknown";
  const jaw = streams.get(`${name}.jaw`);
  const [strength, , , chewing] = isFresh(jaw) ? jaw.latest : [];
  const figure = Number.isFinite(strength) ? `${strength.toFixed(0)} %` : probability?.toFixed(2);
  say(verdict, label ? `${chewing ? "chewing" : label} · ${figure}` : unknown);
  verdict.classList.toggle("on", decision > 0 && !chewing);
  button.hidden = !baseline;
  drawProbability(canvas, series, now());
}

function drawJaw(detail, { calibrate, summary }) {
  calibrate.hidden = summary.hidden = !detail?.calibration;
  if (summary.hidden) return;
  calibrate.disabled = detail.calibration === "running";
  const types = ["phasic", "tonic", "mixed"].map((type) => `${detail[`${type}_episodes`]} ${type}`);
  const counts = `Episodes: ${types.join(", ")}. Bursts: ${detail.bursts}, lasting ${detail.burst_s.toFixed(0)} s in all.`;
  const [style, text] = {
    running: ["asking", "Clench firmly three times, for a second each, and relax in between."],
    failed: ["bad", `The calibration found too few clenches. Try again. ${counts}`],
    done: ["soft", `Calibrated: strength is in % of the maximum. ${counts}`],
  }[detail.calibration] ?? ["soft", counts];
  summary.className = `note ${style}`;
  say(summary, text);
}

function drawPanels() {
  if (document.hidden) return;
  const board = statuses.get(ofKind("acquire"));
  const [quality, bands] = [ofKind("quality"), ofKind("features")].map((name) => streams.get(name));
  panel.offer(choices());
  const baseline = statuses.get(ofKind("score"))?.detail?.baseline;
  $("new-baseline").hidden = !baseline;
  say($("new-baseline"), baseline === "being taken" ? "Taking the score's baseline…" : "New baseline for the score");
  drawState(board);
  controls.update(statuses.get(ofKind("record")), board);
  $("decisions").hidden = !deciders.size;
  for (const [name, parts] of deciders) {
    parts.panel.hidden = !isTheirs(serviceOf(name));
    if (parts.panel.hidden) continue;
    drawDecider(name, parts);
    drawJaw(statuses.get(name)?.detail, parts);
  }
  controls.electrodes = quality ? byElectrode(quality.info, quality.latest) : new Map();
  drawElectrodes($("electrodes"), controls.electrodes, quality?.info.meta ?? {}, board?.detail?.impedance_kohm);
  if (bands) drawBands(bands);
  else $("bands").replaceChildren();
  panel.drawSpectra();
}

function frame() {
  panel.drawFrame();
  requestAnimationFrame(frame);
}

setInterval(drawPanels, PANELS_MS);
requestAnimationFrame(frame);
