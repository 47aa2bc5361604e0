// How it forecasts: the members' weights, the days' patterns, the inputs and the providers.

import { dayChart } from "./charts.js";
import { apiLink, card, download, el, patternName, table, viewLink } from "./elements.js";
import { age, counted, largest, percent, scaleOf, shortDate } from "./format.js";

// Okabe and Ito's, which the colour-blind can tell apart. The last is for all other members.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#8a94a3"];
const PATTERN_DAYS = 14;
// A feed that sends once a day is not silent.
const SILENT_SECONDS = 36 * 3600;
// Each input's name, and the alarm that is about it.
const INPUTS = {
  meter: ["Meter", "meter"],
  weather_forecast: ["Weather forecast", "weather"],
  weather_observed: ["Measured weather"],
  provider: ["Providers"],
  neighbours: ["Neighbours"],
  beside_meter: ["Beside the meter"],
  limit: ["Limit", "limit"],
  availability: ["Availability", "availability"],
  schedule: ["Calendars", "schedule"],
};

export const sources = ({ row }) => [
  [apiLink(row.site, "learning"), row.issued],
  [apiLink(row.site, "status"), row.sent + row.issued],
];

export function draw({ row }, learning, status) {
  if (status.state !== "online") return [];
  const model = status.model === "cold-start" ? "No bundle is installed" : `Bundle ${status.model}`;
  const about = `${model}. The forecast is ${status.learned}.`;
  const csv = download(apiLink(row.site, "learning.csv"), "CSV");
  const title = "The members' weights in each day-ahead";
  const providers = Object.entries(status.providers);
  const plants = Object.entries(status.plants ?? {});
  return [
    card(
      null,
      el("div.bar", el("h2", title), csv),
      weights(title, learning.days),
      el("p.soft", about),
    ),
    el(
      "div.pair",
      card("Inputs", inputTable(status), inputNotes(status)),
      card("The days' patterns", patternTable(row.site, learning.days)),
    ),
    providers.length > 0 && card("Providers", providerTable(providers, row.unit ?? "kW")),
    plants.length > 0 &&
      card(
        "Plants",
        table(plants, [
          ["Plant", ([name]) => name, true],
          ["Reports", ([, how]) => how],
        ]),
      ),
  ];
}

function weights(title, days) {
  const totals = new Map();
  for (const [name, weight] of days.flatMap((day) => Object.entries(day.weights))) {
    if (weight) totals.set(name, (totals.get(name) ?? 0) + weight);
  }
  if (!totals.size) return el("p", "No day-ahead has been issued yet.");
  const heaviest = [...totals.keys()].sort((one, other) => totals.get(other) - totals.get(one));
  const groups = heaviest.slice(0, COLOURS.length - 1).map((name) => [name, [name]]);
  const rest = heaviest.slice(groups.length);
  if (rest.length) groups.push([rest.length > 1 ? `${rest.length} others` : rest[0], rest]);
  const issued = days.slice(days.findIndex((day) => day.model));
  const stack = groups.map(([label, names], at) => ({
    label,
    colour: COLOURS[at],
    values: issued.map((day) => names.reduce((sum, name) => sum + (day.weights[name] ?? 0), 0)),
  }));
  const dates = issued.map((day) => day.date);
  return dayChart({ title, dates, stack, text: percent, tick: (share) => percent(share), top: 1 });
}

function inputTable(status) {
  const pill = (tone, text) => el(`span.pill.${tone}`, text);
  const health = (key, seen) => {
    if (INPUTS[key]?.[1] in status.alarms) return pill("alarm", "alarm");
    const isSetting = ["limit", "availability"].includes(key);
    if (seen.age_seconds > SILENT_SECONDS && !isSetting) return pill("alarm", "silent");
    if (seen.rejected) return pill("alarm", `${seen.rejected} dropped`);
    return seen.accepted || seen.age_seconds != null
      ? pill("ok", "sound")
      : el("span.soft", "not sent");
  };
  const inputs = Object.entries(status.inputs).map(([key, seen]) => ({
    ...seen,
    name: INPUTS[key]?.[0] ?? key,
    health: health(key, seen),
  }));
  const sources = Object.entries(status.weather_sources);
  const bySource = sources.map(([name, seen]) => ({ ...seen, name: `Weather from ${name}` }));
  const faulty = status.sat_out.map(({ input, since, cause }) => ({
    name: `${input}, out since ${shortDate(since)}`,
    health: pill("alarm", cause === "unknown" ? "faulty" : `faulty: ${cause}`),
  }));
  return table(
    [...faulty, ...inputs, ...(sources.length > 1 ? bySource : [])],
    [
      ["Input", (each) => each.name, true],
      ["Health", (each) => each.health],
      ["Age", (each) => age(each.age_seconds)],
      ["Messages", (each) => (each.accepted ? each.accepted.toLocaleString("en-GB") : null)],
    ],
  );
}

function inputNotes({ last_rejection, missing_weather, set_aside }) {
  const reasons = Object.entries(set_aside.by_reason).map(
    ([why, share]) => `${why} ${percent(share)}`,
  );
  return [
    missing_weather.length > 0 && `The weather lacks ${missing_weather.join(", ")}.`,
    reasons.length > 0 &&
      `Not learned from, of the last ${counted(set_aside.days, "day")}: ${reasons.join(", ")}.`,
    last_rejection && `Last dropped: ${last_rejection}`,
  ].map((note) => note && el("p.soft", note));
}

function patternTable(site, days) {
  const named = days.filter((day) => day.pattern || day.expected_pattern);
  if (!named.length) return el("p", "Patterns are named once some days have been metered.");

  return table(named.slice(-PATTERN_DAYS).reverse(), [
    ["Day", ({ date }) => el("a", { href: viewLink(site, "day", date) }, shortDate(date)), true],
    ["Expected", (day) => patternName(day.expected_pattern), true],
    ["Was", (day) => patternName(day.pattern), true],
  ]);
}

function providerTable(providers, unit) {
  const error = scaleOf(largest(providers.map(([, each]) => each.mae_kw)), unit);
  return table(providers, [
    ["Provider", ([name]) => name, true],
    ["Age", ([, each]) => age(each.age_seconds) ?? el("span.pill.alarm", "silent")],
    ["Its MAE", ([, each]) => error.text(each.mae_kw)],
    ["Ours, in the same slots", ([, each]) => error.text(each.our_mae_kw)],
    ["Days scored", ([, each]) => each.days],
    ["Weight", ([, each]) => percent(each.weight)],
  ]);
}
