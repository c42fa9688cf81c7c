// Numbers, times and states as a person reads them.

// Red and amber are kept for trouble.
const COLOURS = ["#58a6ff", "#35d6b0", "#bb92ff", "#f58fd0", "#c3e35a", "#7de3f7", "#d7c4a3", "#7f86ff"];
const UNITS = [["d", 86400, 2], ["h", 3600, 1.5], ["min", 60, 1.5], ["s", 1, 1], ["ms", 0.001, 0]];

export const colour = (state) =>
  state === null || state < 0 ? "#7d8899" : (COLOURS[state] ?? `hsl(${90 + ((state * 47) % 230)} 60% 68%)`);

export const count = (value) => value.toLocaleString("en");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const compact = (value) =>
  value < 1e5 ? count(Math.round(value)) : value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });

/** With enough digits to show a difference of `step`; without one, four. */
export function number(value, step = 0) {
  if (typeof value !== "number") return value ?? "–";
  const size = Math.abs(value);
  if (size < step / 1000) return "0";
  const whole = Math.floor(Math.log10(size || 1)) + 1;
  const digits = Math.min(step ? Math.max(whole - Math.floor(Math.log10(step)), 1) : 4, 15);
  if (size >= 1e12 || (size && size < 1e-4)) return value.toExponential(Math.min(digits - 1, 5));
  return value.toLocaleString("en", { maximumSignificantDigits: Math.max(digits, whole) });
}

export function duration(seconds) {
  const [unit, length] = UNITS.find(([, length, least]) => Math.abs(seconds) >= least * length);
  const amount = Math.abs(seconds) / length;
  return seconds ? `${amount < 9.95 ? +amount.toFixed(1) : count(Math.round(amount))} ${unit}` : "0 s";
}

export const DAY = { month: "short", day: "numeric" };
export const MINUTE = { hour: "2-digit", minute: "2-digit" };
export const SECOND = { ...MINUTE, second: "2-digit" };
const formats = new Map();

/** A time in UTC is shown in the viewer's zone, and one without a zone as it came. */
export function moment(milliseconds, zoned, parts = { ...DAY, ...SECOND }) {
  const options = { ...parts, hourCycle: "h23", timeZone: zoned ? undefined : "UTC" };
  const name = JSON.stringify(options);
  if (!formats.has(name)) formats.set(name, new Intl.DateTimeFormat("en", options));
  return formats.get(name).format(milliseconds);
}

/** The same, for a time as the JSON of stays and events has it. */
export function isoMoment(text) {
  return text ? moment(Date.parse(text.replace(/Z?$/, "Z")), text.endsWith("Z")) : "";
}
