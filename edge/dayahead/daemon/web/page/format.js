// Numbers in units that suit their size, and times on the site's own clock.

const LOCALE = "en-GB";
const DAY_MS = 86_400_000;
const PREFIXES = [
  [1e6, 1e6, "G"],
  [1e3, 1e3, "M"],
  [1, 1, "k"],
  [0, 1e-3, ""],
];

export function digits(value, decimals, signed = false) {
  if (value == null) return null;
  const exactly = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString(LOCALE, {
    ...exactly,
    signDisplay: signed ? "exceptZero" : "negative",
  });
}

export const percent = (share, decimals = 0) =>
  share == null ? null : `${digits(100 * share, decimals)}%`;

export const largest = (values) => values.reduce((most, v) => Math.max(most, Math.abs(v ?? 0)), 0);

/** How values of about this size are written. `unit` is "kW", "kWh", or one that has no prefix. */
export function scaleOf(size, unit) {
  const known = size || 1;
  const [, factor, prefix] = /^kWh?$/.test(unit)
    ? PREFIXES.find(([from]) => known >= from)
    : [0, 1];
  const decimals = Math.min(Math.max(2 - Math.floor(Math.log10(known / factor)), 0), 4);
  const name = prefix === undefined ? unit : prefix + unit.slice(1);
  const bare = (value, signed) => (value == null ? null : digits(value / factor, decimals, signed));
  return {
    name,
    bare,
    tick: (value) => (value / factor).toLocaleString(LOCALE, { maximumFractionDigits: 4 }),
    parts: (value) => (value == null ? ["–"] : [bare(value), name]),
    text: (value, signed) => (value == null ? null : `${bare(value, signed)} ${name}`.trim()),
  };
}

/** One number by itself. */
export const amount = (value, unit) => scaleOf(Math.abs(value ?? 0), unit).parts(value);

export const written = (value, unit) => amount(value, unit).join(" ");

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function age(seconds) {
  if (seconds == null) return null;
  if (seconds < 0) return "ahead";
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800
    ? `${Math.floor(seconds / 3600)} h`
    : `${Math.floor(seconds / 86_400)} d`;
}

/** Each function takes a stamp or milliseconds. A zone that the browser lacks becomes UTC. */
export function clockOf(zone) {
  const formatter = (options, locale = LOCALE) => {
    const format = new Intl.DateTimeFormat(locale, { timeZone: zone ?? "UTC", ...options });
    return (moment) => format.format(new Date(moment));
  };
  const hours = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  try {
    return {
      zone: zone ?? "UTC",
      time: formatter(hours),
      day: formatter({ weekday: "short", day: "numeric", month: "short" }),
      both: formatter({ weekday: "short", day: "numeric", month: "short", ...hours }),
      dated: formatter({ dateStyle: "medium", timeStyle: "short" }),
      // Swedish dates are ISO's.
      date: formatter({ dateStyle: "short" }, "sv-SE"),
    };
  } catch {
    return clockOf("UTC");
  }
}

const named = (date, options) =>
  new Date(`${date}T00:00Z`).toLocaleDateString(LOCALE, { timeZone: "UTC", ...options });

export const shortDate = (date) =>
  named(date, { weekday: "short", day: "numeric", month: "short" });

export const dayAndMonth = (date) => named(date, { day: "numeric", month: "short" });

export const longDate = (date) => named(date, { dateStyle: "full" });

export const longMonth = (month) => named(`${month}-01`, { month: "long", year: "numeric" });

export const daysOn = (date, days) =>
  new Date(Date.parse(date) + days * DAY_MS).toISOString().slice(0, 10);

export const monthsOn = (month, step) => daysOn(`${month}-15`, 30 * step).slice(0, 7);
