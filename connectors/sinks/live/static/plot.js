// One feature's recent readings, coloured by state. It is drawn in a square of 1000 and stretched.

import { h } from "./dom.js";
import { DAY, MINUTE, SECOND, colour, moment, number } from "./format.js";

const TIME_STEPS = [1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];

/** Where each reading stands, from 0 to 1000: by time if all have one and are in order. */
export function across({ times }) {
  const span = times.at(-1) - times[0];
  const timed = span > 0 && times.every((time, i) => time !== null && !(time < times[i - 1]));
  const last = Math.max(times.length - 1, 1);
  return { timed, x: times.map((time, i) => 1000 * (timed ? (time - times[0]) / span : i / last)) };
}

/** Unbroken runs of one state, as [state, first, end]. */
export function runs(states, joined = () => true) {
  const found = [];
  states.forEach((state, i) => {
    if (state === states[i - 1] && joined(i)) found.at(-1)[2]++;
    else found.push([state, i, i + 1]);
  });
  return found;
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  const length = Math.min(Math.floor(high / step) - first + 1, 12);
  return Array.from({ length }, (_, i) => (first + i) * step).filter(Number.isFinite);
}

/** Heights from 0 at the top, and ticks. A wild reading is held at the edge, to flatten nothing. */
function upward(values, levels) {
  const seen = values.filter((value) => value !== null);
  if (typeof seen[0] === "string") {
    const lanes = [...new Set(seen)].sort();
    const y = (value) => (1000 * (lanes.indexOf(value) + 0.5)) / lanes.length;
    return { y, ticks: lanes.length > 10 ? [] : lanes.map((lane) => [y(lane), lane]) };
  }
  seen.sort((a, b) => a - b);
  const trim = Math.ceil(seen.length / 200);
  let [low, high] = [seen[0] ?? 0, seen.at(-1) ?? 0];
  const reach = 3 * (seen.at(-1 - trim) - seen[trim]);
  if (reach > 0) [low, high] = [Math.max(low, seen[trim] - reach), Math.min(high, seen.at(-1 - trim) + reach)];
  // Otherwise a long stay's noise would fill the plot.
  [low, high] = [Math.min(low, ...levels), Math.max(high, ...levels)];
  const margin = high / 12 - low / 12 || Math.abs(high) / 100 || 1;
  [low, high] = [low - margin, high + margin];
  const y = (value) => Math.min(Math.max((1000 * (high - value)) / (high - low), 0), 1000) || 0;
  const step = roundStep((high - low) / 6);
  return { y, ticks: multiples(step, low, high).map((tick) => [y(tick), number(tick, step)]) };
}

function timeTicks({ times, zoned, start }, timed) {
  const most = innerWidth < 700 ? 3 : 9;
  if (!timed) {
    const last = Math.max(times.length - 1, 1);
    const ticks = multiples(Math.max(roundStep(last / most), 1), start + 1, start + times.length);
    return ticks.map((tick) => [(1000 * (tick - start - 1)) / last, number(tick)]);
  }
  const span = times.at(-1) - times[0];
  const least = span / 1000 / most;
  const step = TIME_STEPS.find((one) => one >= least) ?? 86400 * roundStep(least / 86400);
  const shift = zoned ? -60000 * new Date(times[0]).getTimezoneOffset() : 0;
  return multiples(1000 * step, times[0] + shift, times.at(-1) + shift).map((tick) => [
    (1000 * (tick - shift - times[0])) / span,
    moment(tick, false, tick % 86400000 === 0 ? DAY : step < 60 ? SECOND : MINUTE),
  ]);
}

export function plot(recent, { values, levels = [] }, withAxes) {
  const { x, timed } = across(recent);
  const { y, ticks } = upward(values, levels);
  const steps = x.slice(1).map((place, i) => place - x[i]).sort((a, b) => a - b);
  const gap = Math.max(10 * steps[steps.length >> 1], 15);
  const joined = (i) => x[i] - x[i - 1] < gap;
  const point = (i) => `${x[i].toFixed(1)} ${y(values[i]).toFixed(0)}`;
  const paths = new Map();
  recent.states.forEach((state, i) => {
    const path = paths.get(state) ?? paths.set(state, { line: "", band: "", end: -2 }).get(state);
    if (values[i] === null) return;
    if (!joined(i) || values[i - 1] === null) path.line += `M${point(i)}h0`;
    else path.line += `${path.end === i - 1 ? "" : `M${point(i - 1)}`}L${point(i)}`;
    path.end = i;
  });
  for (const [state, first, end] of runs(recent.states, joined)) {
    const [left, right] = [x[first - joined(first)], x[end - 1]].map((place) => place.toFixed(1));
    paths.get(state).band += `M${left} 0H${right}V1000H${left}Z`;
  }
  const drawing = (kind, ...parts) =>
    h(`svg.${kind}`, { viewBox: "0 0 1000 1000", preserveAspectRatio: "none", "aria-hidden": true }, parts);
  const bands = () => [...paths].map(([state, { band }]) => h("path.band", { d: band, fill: colour(state) }));
  const alerts = recent.alerts.filter((i) => values[i] !== null).slice(-60);
  return h(
    withAxes ? "div.plot.large" : "div.plot",
    drawing(
      "lines",
      bands(),
      withAxes && h("path.grid", { d: ticks.map(([height]) => `M0 ${height}H1000`).join("") }),
      [...paths].map(([state, { line }]) => h("path.line", { d: line, stroke: colour(state) })),
    ),
    withAxes && drawing("ribbon", bands()),
    alerts.map((i) => h("i.ring", { style: `left:${x[i] / 10}%;top:${y(values[i]) / 10}%` })),
    withAxes && ticks.map(([height, text]) => h("span.y", { style: `top:${height / 10}%` }, text)),
    withAxes && timeTicks(recent, timed).map(([at, text]) => h("span.x", { style: `left:${at / 10}%` }, text)),
  );
}
