// All sites, worst first; and the words for how a site stands.

import { alarmList, el, figure, sentence, viewLink } from "./elements.js";
import { amount, clockOf, counted, percent, shortDate, written } from "./format.js";

const KINDS = { pv: "Solar", wind: "Wind", load: "Load", price: "Price", portfolio: "Portfolio" };
const MODES = { "no-weather": "no weather forecast", "cold-start": "self-trained, with no bundle" };
const STATES = { ok: "All is well", starting: "Starting", stale: "Stale", stopped: "Stopped" };

export const stateName = (row) => STATES[row.state] ?? counted(row.alarms.length, "alarm");

export function described(row) {
  const size = row.capacity_kw && written(row.capacity_kw, "kW");
  return [KINDS[row.kind], size, MODES[row.mode]].filter(Boolean).join(" · ");
}

export function stateText(row) {
  const made = row.issued && `The forecast is of ${clockOf(row.timezone).both(row.issued)}.`;
  const last = row.sent && `Its last status is of ${clockOf(row.timezone).both(row.sent)}.`;
  return [row.reason && sentence(row.reason), made ?? last].filter(Boolean).join(" ");
}

export const sources = () => [];

export const draw = ({ rows }) => rows.map(siteRow);

function siteRow(row) {
  const name = row.local ? el("a.name", { href: viewLink(row.site, "now") }) : el("span.name");
  name.append(row.site);
  const isPrice = row.tomorrow_mean_price != null;
  const tomorrow = isPrice
    ? amount(row.tomorrow_mean_price, row.unit)
    : amount(row.tomorrow_kwh, "kWh");
  const share = row.mae_share != null && `, ${percent(row.mae_share, 1)}`;
  const cell = (label, value) => el("div", el("p.label", label), figure(value));
  return el(
    `article.card.site.${row.state}`,
    el("div", name, el("p.soft", described(row))),
    cell(row.tomorrow ? `Tomorrow, ${shortDate(row.tomorrow)}` : "Tomorrow", tomorrow),
    cell(["Recent error", share], amount(row.mae, row.unit ?? "kW")),
    el(
      "div",
      el("span.pill", stateName(row)),
      " ",
      el("span.soft", stateText(row)),
      alarmList(row.alarms),
    ),
  );
}
