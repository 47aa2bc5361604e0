// Now: the meter against the forecasts, and the coming days.

import { CURVES, differs, slotChart } from "./charts.js";
import { apiLink, card, download, el, patternName, table, tile, viewLink } from "./elements.js";
import { amount, counted, largest, percent, scaleOf, shortDate, written } from "./format.js";

const CAUSES = { stopped: "Stopped", live: "Reported now" };

export const sources = ({ row }) => [[apiLink(row.site, "now"), row.sent + row.issued]];

export function draw({ row, clock, argument }, view) {
  const { slots, days } = view;
  const isPrice = view.unit !== "kW";
  const shownDays = argument === "all" ? days : days.slice(0, 2);
  const { meter, dayAhead, forecast, possible } = CURVES;
  const { heading, parts } = slotChart({
    title: { price: "Price", load: "Load" }[row.kind] ?? "Power to the grid",
    view,
    count: shownDays.reduce((sum, day) => sum + day.slots, 0),
    curves: [
      ...(isPrice ? [] : [meter]),
      ...(differs(slots, "possible", "forecast") ? [possible] : []),
      dayAhead,
      forecast,
      // A price that is out already is its own forecast, and would be hidden under that.
      ...(isPrice ? [{ ...meter, label: "Market", fill: false, width: 2.5 }] : []),
    ],
    clock,
    capacity: row.capacity_kw,
    now: view.issued,
  });
  const [span, label] = argument === "all" ? ["", "Two days"] : ["all", `All ${days.length} days`];
  const bar = el(
    "div.bar",
    el("h2", heading),
    days.length > 2 && el("a.button", { href: viewLink(row.site, "now", span) }, label),
    download(apiLink(row.site, "now.csv"), "CSV"),
  );
  const energy = scaleOf(largest(days.map((day) => day.energy_kwh)), "kWh");
  const power = scaleOf(row.capacity_kw ?? largest(slots.forecast), view.unit);
  const dayTile = (day, lead) => {
    const name = ["Today", "Tomorrow"][lead] ?? shortDate(day.date);
    const headline = isPrice ? power.parts(day.mean) : energy.parts(day.energy_kwh);
    const notes = isPrice ? priceNotes(day, power) : energyNotes(day, energy);
    if (!lead && !isPrice && day.metered_kwh == null) notes.unshift("Modelled, since midnight");
    return tile(name, headline, ...notes, [patternNote(day), " ", weatherNote(day, days, lead)]);
  };
  const dayTiles = days.map(dayTile);
  return [
    el("div.tiles", presentTile(view, power, clock), dayTiles.slice(0, 2), errorTile(row)),
    card(null, bar, parts),
    days.length > 2 && el("div.days", dayTiles.slice(2)),
    view.periods.length > 0 && card("Outages and limits", periodTable(view.periods, clock)),
  ];
}

function presentTile({ slots, unit }, power, clock) {
  const current = slots.forecast.findIndex((value) => value != null);
  const last = slots.meter.findLastIndex((value, at) => value != null && at <= current);
  const forecast = `Forecast for ${clock.time(slots.time[current])}: ${power.text(slots.forecast[current])}`;
  if (last < 0 || last < current - 2) {
    const note =
      last < 0
        ? "No slot has been metered today"
        : `Last metered at ${clock.time(slots.time[last])}`;
    return tile("Forecast now", power.parts(slots.forecast[current]), note);
  }
  const issued = power.text(slots.day_ahead[last]);
  return tile(
    `${unit === "kW" ? "Meter" : "Market"} at ${clock.time(slots.time[last])}`,
    power.parts(slots.meter[last]),
    issued && `Day-ahead: ${issued}`,
    unit === "kW" && forecast,
  );
}

function energyNotes(day, energy) {
  return [
    day.metered_kwh != null && `${energy.text(day.metered_kwh)} metered so far`,
    day.low_kwh != null && `80% likely ${energy.bare(day.low_kwh)} to ${energy.text(day.high_kwh)}`,
    day.withheld_kwh > 0 && `${written(day.withheld_kwh, "kWh")} held back by outages or limits`,
    day.day_ahead_kwh != null && `Day-ahead: ${energy.text(day.day_ahead_kwh)}`,
  ];
}

const priceNotes = (day, price) => [
  `Mean; from ${price.bare(day.lowest)} to ${price.bare(day.peak)}`,
];

function patternNote({ patterns }) {
  const [likeliest] = Object.entries(patterns).sort((one, other) => other[1] - one[1]);
  return likeliest && el("span.pill", `${patternName(likeliest[0])} · ${percent(likeliest[1])}`);
}

/** At a site that has no weather at all, that is nothing odd. */
function weatherNote(day, days, lead) {
  const isOdd = days.some((each) => each.weather_coverage >= 0.5);
  return (
    lead > 0 &&
    day.weather_coverage < 0.5 &&
    el(isOdd ? "span.pill.alarm" : "span.pill", "No weather")
  );
}

function errorTile(row) {
  if (row.mae == null) return tile("Recent error", ["–"], "No day-ahead has been metered yet");
  return tile(
    "Recent error",
    amount(row.mae, row.unit),
    `Mean absolute, of the last ${counted(row.scored_days, "day-ahead")}`,
    row.capacity_kw && `${percent(row.mae_share, 1)} of capacity`,
  );
}

function periodTable(periods, clock) {
  const what = ({ available, limit_kw, away }) =>
    [
      away && "Away",
      available < 1 && (available ? `${percent(available)} in service` : "Out of service"),
      limit_kw != null && `Limited to ${written(limit_kw, "kW")}`,
    ]
      .filter(Boolean)
      .join(", ") || "In service";
  return table(periods, [
    ["Part", (period) => period.part || "Whole plant", true],
    ["State", what, true],
    ["From", (period) => clock.both(period.start)],
    ["Assumed until", (period) => clock.both(period.end)],
    ["Known from", (period) => CAUSES[period.basis] ?? "Calendar"],
  ]);
}
