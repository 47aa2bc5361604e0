// A past day: what was issued, what happened, and why the two differ.

import { CURVES, differs, slotChart } from "./charts.js";
import { apiLink, card, download, el, table, tile, viewLink } from "./elements.js";
import { amount, counted, daysOn, digits, largest, longDate, percent, scaleOf } from "./format.js";

const CAUSES = {
  outage_kwh: "Outages",
  curtailment_kwh: "Curtailment",
  weather_kwh: "The weather forecast",
  model_kwh: "The model",
  weather_and_model_kwh: "The forecast itself",
};

const dateOf = ({ argument, today }) => argument || daysOn(today, -1);

export const sources = (page) => [[apiLink(page.row.site, "days", dateOf(page)), page.row.issued]];

export function draw({ row, clock }, view) {
  const { date, slots } = view;
  const bar = dateBar(row.site, view);
  if (!view.issues.length && slots.meter.every((value) => value == null)) {
    return [bar, card(null, el("p", "Nothing was issued or metered for this day."))];
  }
  const { meter, dayAhead, nomination, possible } = CURVES;
  const isPrice = view.unit !== "kW";
  const { heading, parts } = slotChart({
    title: "Issued and metered",
    view,
    curves: [
      isPrice ? { ...meter, label: "Market", fill: false } : meter,
      ...[possible, nomination].filter(({ name }) => differs(slots, name, "day_ahead")),
      { ...dayAhead, colour: "forecast", look: "solid", width: 2.5 },
    ],
    clock,
    capacity: row.capacity_kw,
  });
  const csv = download(apiLink(row.site, "days", `${date}.csv`), "CSV");
  return [
    bar,
    view.score?.slots > 0 && el("div.tiles", scoreTiles(view)),
    card(null, el("div.bar", el("h2", heading), csv), parts),
    el(
      "div.pair",
      !["load", "price"].includes(row.kind) &&
        card("Why it missed", el("p", view.text), view.explanation && causeTable(view.explanation)),
      view.issues.length > 0 && card("Issues", issueTable(row.site, view, clock)),
    ),
  ];
}

function dateBar(site, { date, kept }) {
  const bounds = kept ? { min: kept.first, max: kept.last } : {};
  const picker = el("input", { type: "date", value: date, "aria-label": "Day", ...bounds });
  picker.addEventListener("change", () => {
    if (picker.value && picker.validity.valid) location.hash = viewLink(site, "day", picker.value);
  });
  const step = (days, sign, label) =>
    el("a.button", { href: viewLink(site, "day", daysOn(date, days)), "aria-label": label }, sign);
  const [before, after] = [step(-1, "←", "The day before"), step(1, "→", "The day after")];
  return el("div.bar", el("h2.heading", longDate(date)), before, picker, after);
}

function scoreTiles({ score, unit }) {
  const energy = scaleOf(largest([score.nominated_kwh, score.metered_kwh]), "kWh");
  const bias = scaleOf(score.export_mae_kw, unit).text(score.export_bias_kw, true);
  const inBand = percent(score.coverage_80);
  return [
    score.nominated_kwh != null &&
      tile("Nominated", energy.parts(score.nominated_kwh), "In the metered slots"),
    score.metered_kwh != null && tile("Metered", energy.parts(score.metered_kwh)),
    tile(
      "Mean absolute error",
      amount(score.export_mae_kw, unit),
      bias && `Bias ${bias}`,
      score.curtailed_slots > 0 && `Without ${counted(score.curtailed_slots, "curtailed slot")}`,
    ),
    score.charge == null
      ? tile("In the 80% band", [inBand ?? "–"])
      : tile("Charge", [digits(score.charge, 2)], curtailedCost(score, "charge")),
  ];
}

/** A cost leaves out the slots that were curtailed without notice, which many contracts excuse. */
export function curtailedCost(figures, key) {
  const apart = figures[`curtailed_${key}`];
  return apart != null && `And ${digits(apart, 2)} in curtailed slots`;
}

function causeTable(explanation) {
  const causes = Object.keys(CAUSES).filter((key) => explanation[key] != null);
  const size = largest(causes.map((key) => explanation[key]));
  const energy = scaleOf(size, "kWh");
  return table(causes, [
    ["Cause", (key) => CAUSES[key], true],
    ["Size", (key) => el("progress", { max: size || 1, value: Math.abs(explanation[key]) })],
    ["Against the day-ahead", (key) => energy.text(-explanation[key], true)],
  ]);
}

function issueTable(site, { date, issues, unit }, clock) {
  const file = ({ number }) =>
    el("a", { href: apiLink(site, "days", date, "nominations", `${number}.csv`) }, "CSV");
  return table(issues, [
    ["No.", (issue) => issue.number],
    ["Gate", (issue) => issue.gate, true],
    ["Issued", (issue) => clock.both(issue.issued)],
    ["From", (issue) => clock.time(issue.start)],
    ["Note", (issue) => (issue.void ? "void" : issue.late ? "late" : null)],
    ["File", (issue) => (unit === "kW" ? file(issue) : null)],
  ]);
}
