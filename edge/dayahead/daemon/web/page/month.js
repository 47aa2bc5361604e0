// The month: the score and the charge by day, as `dayahead score` gives them.

import { dayChart } from "./charts.js";
import { curtailedCost } from "./day.js";
import { apiLink, card, download, el, table, tile, viewLink } from "./elements.js";
import {
  amount,
  counted,
  daysOn,
  digits,
  largest,
  longMonth,
  monthsOn,
  percent,
  scaleOf,
  shortDate,
} from "./format.js";

const COSTS = { charge: "Charge", imbalance_cost: "Imbalance cost" };

const monthOf = ({ argument, today }) => argument || daysOn(today, -1).slice(0, 7);

export const sources = (page) => [
  [apiLink(page.row.site, "months", monthOf(page)), page.row.issued],
];

export function draw(page, view) {
  const [site, month] = [page.row.site, monthOf(page)];
  const all = view.gates[view.settled_gate];
  const step = (months, sign, label) =>
    el(
      "a.button",
      { href: viewLink(site, "month", monthsOn(month, months)), "aria-label": label },
      sign,
    );
  const steps = [step(-1, "←", "The month before"), step(1, "→", "The month after")];
  const bar = el("div.bar", el("h2.heading", longMonth(month)), steps);
  const files = [
    download(apiLink(site, "months", `${month}.csv`), "Score"),
    view.unit === "kW" &&
      download(apiLink(site, "months", month, "nominations.csv"), "Nominations"),
  ];
  if (all.days.length) bar.append(...files.filter(Boolean));
  if (!all.slots) return [bar, card(null, el("p", "No issue of this month has been metered."))];

  const error = scaleOf(largest(all.days.map((day) => day.export_mae_kw)), view.unit);
  const costs = Object.keys(COSTS).filter((key) => all[key] != null);
  const byDay = (key, label, colour, scale) => {
    const dates = [...Array(31).keys()].map((at) => daysOn(`${month}-01`, at));
    const own = dates.filter((date) => date.startsWith(month));
    const values = own.map((date) => all.days.find((day) => day.date === date)?.[key]);
    const title = `${label} by day${scale.name && `, ${scale.name}`}`;
    return card(
      title,
      dayChart({ title, dates: own, stack: [{ label, colour, values }], ...scale }),
    );
  };
  const money = scaleOf(1, "");
  const columns = figureColumns(all, error);
  const link = ({ date }) => el("a", { href: viewLink(site, "day", date) }, shortDate(date));
  const gates = Object.entries(view.gates).map(([gate, figures]) => ({ gate, ...figures }));
  return [
    bar,
    el("div.tiles", tiles(all, view.unit, page.row.capacity_kw, costs)),
    el(
      "div.pair",
      byDay("export_mae_kw", "Mean absolute error", "forecast", error),
      costs.map((key) => byDay(key, COSTS[key], "meter", money)),
    ),
    card(
      `The ${view.settled_gate} issues`,
      table(all.days, [["Day", link], ...columns]),
      ["Errors are what was expected, less what was metered.", ...view.remarks].map((remark) =>
        el("p.soft", remark),
      ),
    ),
    gates.length > 1 &&
      card("By gate", table(gates, [["Gate", (each) => each.gate, true], ...columns])),
  ];
}

function tiles(all, unit, capacity, costs) {
  const days = counted(all.days.filter((day) => day.slots).length, "day");
  const share = capacity && `${percent(all.export_mae_kw / capacity, 1)} of capacity, `;
  const nominated = `${amount(all.nominated_kwh, "kWh").join(" ")} nominated`;
  const skill = all.skill != null && `Skill over persistence: ${digits(all.skill, 2, true)}`;
  return [
    all.metered_kwh != null && tile("Metered", amount(all.metered_kwh, "kWh"), nominated),
    tile(
      "Mean absolute error",
      amount(all.export_mae_kw, unit),
      `${share || "Taken "}over ${days}`,
    ),
    tile("In the 80% band", [percent(all.coverage_80) ?? "–"], skill),
    costs.map((key) => tile(COSTS[key], [digits(all[key], 2)], curtailedCost(all, key))),
  ];
}

function figureColumns(all, error) {
  const energy = scaleOf(largest(all.days.map((day) => day.metered_kwh)), "kWh");
  return [
    [`Nominated, ${energy.name}`, (each) => energy.bare(each.nominated_kwh)],
    [`Metered, ${energy.name}`, (each) => energy.bare(each.metered_kwh)],
    [`MAE, ${error.name}`, (each) => error.bare(each.export_mae_kw)],
    ["Bias", (each) => error.bare(each.export_bias_kw, true)],
    ["In band", (each) => percent(each.coverage_80)],
    ["Skill", (each) => digits(each.skill, 2, true)],
    ["Tolerated", (each) => percent(each.within_tolerance)],
    ["Accuracy", (each) => percent(each.accuracy, 1)],
    ...Object.entries(COSTS).map(([key, name]) => [name, (each) => digits(each[key], 2)]),
    ["Curtailed slots", (each) => each.curtailed_slots || null],
    ["Unmetered slots", (each) => each.unmetered_slots || null],
  ];
}
