// All sites, worst first; and the words for how a site stands.

import { alarmList, el, figure, sentence, viewLink } from "./elements.js";
import { amount, clockOf, counted, dayAndMonth, percent, written } from "./format.js";

const KINDS = { pv: "Solar", wind: "Wind", load: "Load", price: "Price", portfolio: "Portfolio" };
const MODES = { "no-weather": "no weather forecast", "cold-start": "learning, with no bundle" };
const STATES = { ok: "All is well", starting: "Starting", stale: "Stale", stopped: "Stopped" };

// A replay, or a wrong clock, can be further off. A price's own clock moves once a day.
const NEAR_MS = 26 * 3_600_000;

export const stateName = (row) => STATES[row.state] ?? counted(row.alarms.length, "alarm");

export function described(row) {
  const size = row.capacity_kw && written(row.capacity_kw, "kW");
  return [KINDS[row.kind], size, MODES[row.mode]].filter(Boolean).join(" · ");
}

export function stateText(row) {
  const clock = clockOf(row.timezone);
  const when = (stamp) =>
    Math.abs(Date.parse(stamp) - Date.now()) < NEAR_MS
      ? clock.both(stamp)
      : `${clock.dated(stamp)}, which is far from this screen's time`;
  const made = row.issued && `Forecast as of ${when(row.issued)}.`;
  const last = row.sent && `Last heard ${clock.dated(row.sent)}.`;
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
    cell(row.tomorrow ? `Tomorrow, ${dayAndMonth(row.tomorrow)}` : "Tomorrow", tomorrow),
    cell(["Recent error", share], amount(row.mae, row.unit ?? "kW")),
    el(
      "div",
      el("span.pill", stateName(row)),
      " ",
      el("span.soft", stateText(row)),
      alarmList(row.alarms, clockOf(row.timezone)),
    ),
  );
}
