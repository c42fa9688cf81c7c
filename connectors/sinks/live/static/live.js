// The two views, the fleet and one key. What is shown is kept in the address, after the "#".

import { h, update } from "./dom.js";
import { colour, compact, count, counted, duration, isoMoment, moment, number } from "./format.js";
import { across, plot, runs } from "./plot.js";

const REFRESH_MS = 2000;
const PAGE = 48;
const KINDS = {
  silent: ["Silent", "fault"],
  frozen: ["Frozen", "fault"],
  overstay: ["Overstay", "fault"],
  rhythm: ["Rhythm", "fault"],
  anomaly: ["Anomaly", "notice"],
  new_regime: ["New regime", "notice"],
  resumed: ["Resumed", "good"],
};

const [main, search, tip] = ["main", "#search", "#tip"].map((name) => document.querySelector(name));
const asked = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const link = (changes) =>
  `#${new URLSearchParams(Object.entries({ ...asked(), ...changes }).filter(([, value]) => value !== null))}`;

const tone = (kind) => KINDS[kind]?.[1] ?? "";
const badge = (kind) => h(`span.badge.${tone(kind)}`, KINDS[kind]?.[0] ?? kind);
const stateName = (state, name) =>
  h("span.state", { title: name ?? "" }, h("i", { style: `background:${colour(state)}` }), state === null || state < 0 ? "learning" : (name ?? `state ${state}`));
const keyState = (key, state = key.state) => stateName(state, key.state_names[state]);
const tile = (name, value, note, kind = "") =>
  h(`div.tile.${kind}`, h("span.label", name), h("strong", value), h("span.note", note));
const banner = ({ kind, message, time }) =>
  h(`div.banner.${tone(kind)}`, badge(kind), h("p", message), h("time", isoMoment(time)));
const panel = (title, note, ...content) => h("section.panel", h("h2", title, h("small", note)), content);
const table = (heads, rows) =>
  h("div.scroll", h("table", h("tr", heads.map((one) => h("th", one))), rows.map((row) => h("tr", row.map((one) => h("td", one))))));

/** How long the key has been in its present state, as far back as its kept readings go. */
function lasting({ times, states, start }) {
  const [, first, end] = runs(states).at(-1) ?? [];
  if (!end) return "";
  const since = times[Math.max(first - 1, 0)];
  const timed = since !== null && times[end - 1] > since;
  const length = timed ? duration((times[end - 1] - since) / 1000) : counted(end - first, "reading");
  return `for ${first === 0 && start > 0 ? "over " : ""}${length}`;
}

const latest = (feature) => number(feature?.values.findLast((value) => value !== null));

function card(key) {
  const [trouble] = key.troubles;
  const [feature] = key.recent.features;
  return h(
    `a.card.${tone(trouble?.kind)}.${trouble?.kind ?? ""}`,
    { href: link({ key: key.key }) },
    h("div.row", h("h3", { title: key.name }, key.name), trouble ? badge(trouble.kind) : h("span.note", keyState(key))),
    h("div.row", h("span.value", h("strong", latest(feature)), feature?.name), h("span.note", trouble ? keyState(key) : lasting(key.recent))),
    feature ? plot(key.recent, feature, false) : h("div.plot.note", "No reading since the start"),
    trouble && [h("p", { title: trouble.message }, trouble.message), h("time", isoMoment(trouble.time))],
  );
}

function eventList(events, withKeys) {
  if (!events.length) return h("p.empty", "Nothing has happened.");
  const item = (event) =>
    h(
      "li",
      h("div.row", withKeys && event.name && h("a", { href: link({ key: event.key }), title: event.name }, event.name), badge(event.kind)),
      h("p", event.message),
      h("time", isoMoment(event.time)),
    );
  return h("ol.events", events.map(item));
}

const samples = [];

/** Readings a second, over the last half minute. */
function pace(readings) {
  if (readings < samples.at(-1)?.[1]) samples.length = 0;
  samples.push([performance.now(), readings]);
  while (samples.length > 2 && samples.at(-1)[0] - samples[0][0] > 30000) samples.shift();
  const seconds = (samples.at(-1)[0] - samples[0][0]) / 1000;
  const rate = (readings - samples[0][1]) / seconds;
  return seconds > 1 ? `${rate < 10 ? rate.toFixed(1) : compact(rate)} a second` : "since the start";
}

function fleetView({ run, keys, matching, events }) {
  const { kind = "", q = "" } = asked();
  const offset = Number(asked().offset) || 0;
  const worst = tone(Object.keys(run.troubles)[0]);
  const chip = (name, text, n) =>
    h(`a.chip.${tone(name)}`, { href: link({ kind: name || null, offset: null }), "aria-current": name === kind }, text, h("b", count(n)));
  const turn = (text, to) => h("a.chip", { href: link({ offset: to || null }) }, text);
  const none = run.keys ? `No key matches${q && ` “${q}”`}.` : "Waiting for the first readings. A first run also compiles, which can take a minute.";
  const troubled = keys.filter((key) => key.troubles.length);
  const group = (title, some) => some.length > 0 && [h("h2", title), h("div.cards", some.map(card))];
  return [
    h(
      "div.tiles",
      tile("In trouble", count(run.in_trouble), run.in_trouble ? `of ${counted(run.keys, "key")}` : "all is as usual", worst || "good"),
      tile("As usual", count(run.keys - run.in_trouble), `of ${counted(run.keys, "key")}`),
      tile("Events", compact(run.events), "since the start"),
      tile("Readings", compact(run.readings), pace(run.readings) + (run.skipped ? ` · ${compact(run.skipped)} skipped` : "")),
      run.lag !== null && tile("Backlog", compact(run.lag), run.lag ? `${run.lag_unit} not read yet` : "up to date"),
    ),
    h(
      "div.columns",
      h(
        "section",
        h(
          "nav",
          chip("", "All", run.keys),
          Object.entries(run.troubles).map(([name, n]) => chip(name, KINDS[name][0], n)),
          h("span.note", matching > PAGE && `${count(offset + 1)}–${count(offset + keys.length)} of ${count(matching)}`),
          offset > 0 && turn("Previous", Math.max(offset - PAGE, 0)),
          offset + PAGE < matching && turn("Next", offset + PAGE),
        ),
        group("In trouble", troubled),
        group("As usual", keys.slice(troubled.length)),
        !keys.length && h("p.empty", none),
      ),
      h("aside", panel("Events", "latest first", eventList(events.slice(0, 40), true))),
    ),
  ];
}

function statesPanel({ model, interval }) {
  if (!model) return panel("States", "", h("p.empty", "Too few readings for a model yet."));
  const stay = (readings) =>
    readings === null ? "never left" : interval ? duration(readings * interval) : `${number(readings, readings / 10)} readings`;
  const share = (state) =>
    h("span.share", h("span", h("i", { style: `width:${100 * state.share}%;background:${colour(state.number)}` })), `${(100 * state.share).toFixed(1)}%`);
  return panel(
    "States",
    `learned from ${counted(model.n_observations, "reading")}${model.warming_up ? ", still warming up" : ""}`,
    table(["State", "Share", "Typical stay", ...model.features], model.states.map((state) => [stateName(state.number, state.name), share(state), stay(state.stay), ...state.levels])),
    model.choice && h("p.note.choice", model.choice),
    model.warnings.map((warning) => h("p.warning", warning)),
  );
}

function staysPanel({ stays }) {
  const names = Object.keys(stays[0]?.means ?? {});
  const row = (stay) => [
    stateName(stay.state, stay.state_name),
    isoMoment(stay.start) || `reading ${count(stay.first_reading + 1)}`,
    stay.seconds === null ? counted(stay.readings, "reading") : duration(stay.seconds),
    ...names.map((name) => number(stay.means[name])),
  ];
  const heads = ["State", "Began", "Lasted", ...names.map((name) => `Mean ${name}`)];
  return panel("Stays", "latest first", stays.length ? table(heads, stays.map(row)) : h("p.empty", "No stay has ended yet."));
}

function keyView(key) {
  const { recent, run } = key;
  const last = recent.times.at(-1) ?? null;
  const span = last === null || recent.times[0] === null ? "" : `, over ${duration((last - recent.times[0]) / 1000)}`;
  const trend = (feature) =>
    panel(feature.name, `the latest ${counted(feature.values.length, "reading")}${span}`, plot(recent, feature, true));
  return [
    h("div.title", run.keys > 1 && h("a.chip", { href: link({ key: null }) }, "← All keys"), h("h1", key.key || run.keys > 1 ? key.name : run.source), !key.troubles.length && h("span.badge.good", "As usual")),
    key.troubles.map(banner),
    h(
      "div.tiles",
      tile(key.troubles[0]?.kind === "silent" ? "Last in" : "Now in", keyState(key), lasting(recent)),
      tile(recent.features[0]?.name ?? "Latest", latest(recent.features[0]), last === null ? "latest reading" : moment(last, recent.zoned)),
      tile("Anomaly score", (Math.floor(key.anomaly_score * 1000) / 1000).toFixed(3), `${counted(key.alerts, "alert")} since the start`),
      tile("Readings", compact(key.readings), key.interval ? `one every ${duration(key.interval)}` : "since the start"),
    ),
    h(recent.features.length > 3 ? "div.trends.many" : "div.trends", recent.features.map(trend)),
    h("div.thirds", statesPanel(key), staysPanel(key), panel("Events", "latest first", eventList(key.events, false))),
  ].flat();
}

let shown = null;
let timer;
let requests = 0;

async function get(path, query) {
  const reply = await fetch(`api/${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(20000) });
  if (!reply.ok && reply.status !== 404) throw new Error(reply.statusText);
  return reply.json();
}

async function load() {
  const { key, q = "", kind = "", offset } = asked();
  if (key !== undefined) return get("key", { key });
  const fleet = await get("fleet", { q, kind, offset: Math.max(parseInt(offset) || 0, 0), limit: PAGE });
  return fleet.run.keys === 1 && fleet.matching && !q ? get("key", { key: fleet.keys[0].key }) : fleet;
}

function pulse(kind, text) {
  update(document.querySelector("#pulse"), [h(`span.badge.${kind}`, h("i"), text)]);
}

function show(data) {
  shown = data;
  const { run } = data;
  if (!run) return update(main, [h("p.empty", "There is no such key. ", h("a", { href: "#" }, "See all keys"))]);
  const lost = Object.keys(run.brokers).find((role) => !run.brokers[role]);
  if (lost) pulse("fault", `The ${lost}'s broker is away`);
  else pulse(run.quiet.length ? "fault" : "good", run.quiet.length ? "No readings" : "Live");
  document.querySelector("#source").textContent = run.source;
  document.title = `${run.in_trouble ? `(${count(run.in_trouble)}) ` : ""}${run.source} · streamhmm`;
  update(main, [...run.quiet.slice(0, 3).map(banner), ...(data.recent ? keyView(data) : fleetView(data))]);
}

async function refresh() {
  clearTimeout(timer);
  const request = ++requests;
  const data = await load().catch(() => null);
  if (request !== requests) return;
  timer = setTimeout(refresh, REFRESH_MS);
  // Old figures must not pass for present ones.
  main.classList.toggle("stale", !data);
  if (data) show(data);
  else pulse("fault", "No answer from the run");
}

function point(event) {
  const area = event.target.closest?.(".plot.large");
  tip.hidden = !area || !shown?.recent;
  if (tip.hidden) return;
  const { recent } = shown;
  const box = area.getBoundingClientRect();
  const distances = across(recent).x.map((x) => Math.abs(x - (1000 * (event.clientX - box.left)) / box.width));
  const i = distances.indexOf(Math.min(...distances));
  const feature = recent.features[[...main.querySelectorAll(".plot.large")].indexOf(area)];
  const when = recent.times[i] === null ? `reading ${count(recent.start + i + 1)}` : moment(recent.times[i], recent.zoned);
  update(tip, [h("strong", number(feature.values[i])), keyState(shown, recent.states[i]), h("span.note", when)]);
  tip.style.cssText = `left:${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 8)}px;top:${event.clientY + 14}px`;
}

function navigate() {
  search.value = asked().q ?? "";
  tip.hidden = true;
  scrollTo(0, 0);
  refresh();
}

search.addEventListener("input", () => {
  history.replaceState(null, "", link({ q: search.value || null, key: null, offset: null }));
  refresh();
});
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === search) return;
  event.preventDefault();
  search.focus();
});
addEventListener("pointermove", point);
addEventListener("hashchange", navigate);
navigate();
