// Two sorts of chart, on uPlot: curves through slots, and bars by day.

import { el } from "./elements.js";
import { dayAndMonth, largest, percent, scaleOf, shortDate } from "./format.js";

const QUARTER_HOUR = 900;
const DASHES = { dashed: [6, 4], dotted: [2, 3] };
const drawn = new Map();

const themed = (name) =>
  name.startsWith("#") ? name : getComputedStyle(document.body).getPropertyValue(`--${name}`);
const rem = () => Number.parseFloat(getComputedStyle(document.documentElement).fontSize);
const known = (values) => values?.some((value) => value != null);

const resizing = new ResizeObserver((entries) => {
  for (const { target, contentRect } of entries) {
    const chart = drawn.get(target);
    const size = { width: contentRect.width, height: contentRect.height };
    if (!chart || !size.width) continue;
    chart.plot ??= new uPlot({ ...chart.options, ...size }, chart.data, target);
    chart.plot.setSize(size);
  }
});

/** Let go of the charts that have left the page. */
export function dropCharts() {
  for (const [place, chart] of drawn) {
    if (place.isConnected) continue;
    resizing.unobserve(place);
    chart.plot?.destroy();
    drawn.delete(place);
  }
}

/** Each key has a label, a colour, a look, and `at`, which gives its text for a place. */
function chart({ title, keys, when, data, options, low }) {
  const place = el(low ? "div.plot.low" : "div.plot", { role: "img", "aria-label": title });
  const moment = el("b");
  const values = keys.map(() => el("b"));
  const entries = keys.map((key, at) => {
    const swatch = el(`i.${key.look ?? "solid"}`);
    swatch.style.color = themed(key.colour);
    return el("span", swatch, key.label, values[at]);
  });
  const readOut = ({ cursor: { idx } }) => {
    moment.textContent = idx == null ? "" : when(idx);
    for (const [at, key] of keys.entries()) {
      values[at].textContent = idx == null ? "" : (key.at(idx) ?? "");
    }
  };
  const cursor = { y: false, drag: { x: false, y: false }, points: { show: false } };
  const hooks = { ...options.hooks, setCursor: [readOut] };
  const padding = [rem() / 2, rem(), 0, 0];
  drawn.set(place, {
    data,
    options: { ...options, hooks, cursor, padding, legend: { show: false } },
  });
  resizing.observe(place);
  return [place, el("p.legend", entries, moment)];
}

function axis(more) {
  return {
    stroke: themed("soft"),
    font: `${Math.round(0.82 * rem())}px system-ui, sans-serif`,
    grid: { stroke: themed("rule"), width: 1 },
    ticks: { show: false },
    size: 2 * rem(),
    ...more,
  };
}

function valueAxis(label) {
  const values = (_, splits) => splits.map(label);
  const size = (_, texts) =>
    (largest((texts ?? []).map((text) => text.length)) * 0.52 + 0.9) * rem();
  return axis({ values, size, space: 2.8 * rem() });
}

/** Ticks on the site's own hours, whatever its offset, and on the days when the clocks change. */
function timeAxis(clock) {
  const splits = (plot, _, first, last) => {
    const room = plot.bbox.width / uPlot.pxRatio / rem();
    const hours = (last - first) / 3600;
    const every = [1, 2, 3, 6, 12].find((step) => (hours / step) * 4.4 < room) ?? 24;
    const found = [];
    for (let at = Math.ceil(first / QUARTER_HOUR) * QUARTER_HOUR; at < last; at += QUARTER_HOUR) {
      const [hour, minute] = clock
        .time(1000 * at)
        .split(":")
        .map(Number);
      if (!minute && hour % every === 0) found.push(at);
    }
    return found;
  };
  const label = (at) => {
    const time = clock.time(1000 * at);
    return time === "00:00"
      ? clock
          .day(1000 * at)
          .match(/^\w+|\d+/g)
          .join(" ")
      : time;
  };
  return axis({ splits, values: (_, found) => found.map(label) });
}

function line({ colour, look, width = 2, fill }, stepped) {
  return {
    stroke: themed(colour),
    width: (width * rem()) / 15,
    dash: DASHES[look]?.map((length) => length * uPlot.pxRatio),
    fill: fill ? `${themed(colour)}38` : undefined,
    paths: stepped ? uPlot.paths.stepped({ align: 1 }) : undefined,
    // A reading between two gaps has no line to be on.
    points: { show: false, size: 5, fill: themed(colour), filter: lonePoints },
  };
}

function lonePoints(plot, series) {
  const values = plot.data[series];
  const alone = (at) => values[at] != null && values[at - 1] == null && values[at + 1] == null;
  return [...values.keys()].filter(alone);
}

/**
 * `view` is as the API gives it. Each of `curves` names its column in `view.slots`.
 * The band, outages and limits are drawn if the view has any, and `now` as a line.
 */
export function slotChart({ title, view, count, curves, clock, capacity, now }) {
  const step = 60 * view.step_minutes;
  const column = (name) => view.slots[name].slice(0, count);
  const starts = column("time").map((stamp) => Date.parse(stamp) / 1000);
  const shown = curves.filter(({ name }) => known(column(name)));
  const columns = ["high", "low", ...shown.map(({ name }) => name)].map(column);
  const size = largest(columns.flat());
  const scale = scaleOf(capacity ?? size, view.unit);
  const [limits, available] = [column("limit"), column("available")];
  const top = Math.max(
    size,
    largest(limits.filter((kw) => kw <= 1.5 * size)),
    (capacity ?? 0) / 10,
  );
  const bottom = Math.min(0, ...columns.flat().map((value) => value ?? 0));

  const keys = shown.map((curve) => ({
    ...curve,
    at: (at) => scale.text(view.slots[curve.name][at]),
  }));
  const [high, low] = columns;
  if (known(high)) {
    const at = (slot) => low[slot] != null && `${scale.bare(low[slot])}–${scale.text(high[slot])}`;
    keys.push({
      label: "80% band",
      colour: "forecast",
      look: "area",
      at: (slot) => at(slot) || null,
    });
  }
  if (available.some((share) => share < 1)) {
    const at = (slot) => (available[slot] < 1 ? percent(1 - available[slot]) : null);
    keys.push({ label: "Out of service", colour: "bad", look: "area", at });
  }
  if (known(limits))
    keys.push({ label: "Limit", colour: "bad", at: (at) => scale.text(limits[at]) });

  const x = (plot, moment) => Math.round(plot.valToPos(moment, "x", true));
  const eachSlot = (plot, paint) => {
    for (const [slot, start] of starts.entries()) {
      paint(slot, x(plot, start), x(plot, start + step) - x(plot, start));
    }
  };
  const outages = (plot) => {
    plot.ctx.fillStyle = `${themed("bad")}26`;
    eachSlot(plot, (slot, left, width) => {
      if (available[slot] < 1) plot.ctx.fillRect(left, plot.bbox.top, width, plot.bbox.height);
    });
  };
  const marks = (plot) => {
    const { ctx, bbox } = plot;
    ctx.fillStyle = themed("bad");
    eachSlot(plot, (slot, left, width) => {
      if (limits[slot] == null) return;
      const y = plot.valToPos(limits[slot], "y", true);
      if (y >= bbox.top) ctx.fillRect(left, y - uPlot.pxRatio, width, 2 * uPlot.pxRatio);
    });
    ctx.fillStyle = themed("soft");
    if (now) ctx.fillRect(x(plot, Date.parse(now) / 1000), bbox.top, uPlot.pxRatio, bbox.height);
  };

  // A price holds through its slot. Power is a slot's mean, so is drawn at the middle.
  const stepped = view.unit !== "kW";
  const end = starts.at(-1) + step;
  const data = stepped
    ? [[...starts, end], ...columns.map((values) => [...values, values.at(-1)])]
    : [starts.map((start) => start + step / 2), ...columns];
  const edge = { ...line({ colour: "forecast", width: 0 }, stepped), points: { show: false } };
  const options = {
    scales: {
      x: { time: false, range: [starts[0], end] },
      y: { range: [1.06 * bottom, 1.06 * top || 1] },
    },
    axes: [timeAxis(clock), valueAxis(scale.tick)],
    series: [{}, edge, { ...edge }, ...shown.map((curve) => line(curve, stepped))],
    bands: [{ series: [1, 2], fill: `${themed("forecast")}33` }],
    hooks: { drawClear: [outages], draw: [marks] },
  };
  const when = (slot) => (slot in starts ? clock.both(1000 * starts[slot]) : "");
  const heading = `${title}, ${scale.name}`;
  return { heading, parts: chart({ title: heading, keys, when, data, options }) };
}

/** Each of `stack` has a label, a colour and a value for each date. They are piled in order. */
export function dayChart({ title, dates, stack, text, tick, top }) {
  const piled = [];
  for (const { values } of stack) {
    piled.push(values.map((value, at) => (value ?? 0) + (piled.at(-1)?.[at] ?? 0)));
  }
  const paths = uPlot.paths.bars({ size: [0.8, 4 * rem()] });
  const bars = ({ colour }) => ({ fill: themed(colour), width: 0, paths, points: { show: false } });
  const labels = (_, places) => places.map((at) => (at in dates ? dayAndMonth(dates[at]) : ""));
  const days = {
    incrs: [1, 2, 7, 14, 28],
    space: 4 * rem(),
    values: labels,
    grid: { show: false },
  };
  const range = (_, least, most) => [
    Math.min(1.06 * least, 0),
    top ?? (Math.max(1.06 * most, 0) || 1),
  ];
  const options = {
    scales: { x: { time: false, range: [-0.6, dates.length - 0.4] }, y: { range } },
    axes: [axis(days), valueAxis(tick)],
    // The tallest first, so that the others are painted over it.
    series: [{}, ...stack.map(bars).reverse()],
  };
  const keys = stack.map((each) => ({ ...each, look: "block", at: (at) => text(each.values[at]) }));
  const data = [[...dates.keys()], ...piled.reverse()];
  return chart({ title, keys, when: (at) => shortDate(dates[at]), data, options, low: true });
}

export const CURVES = {
  meter: { name: "meter", label: "Meter", colour: "meter", fill: true },
  dayAhead: {
    name: "day_ahead",
    label: "Day-ahead",
    colour: "day-ahead",
    look: "dashed",
    width: 1.5,
  },
  forecast: { name: "forecast", label: "Forecast", colour: "forecast", width: 2.5 },
  nomination: { name: "nomination", label: "Nominated", colour: "nomination", width: 1.5 },
  possible: { name: "possible", label: "Whole plant", colour: "soft", look: "dotted", width: 1.5 },
};

/** Whether a column adds anything to another. */
export const differs = (slots, name, other) =>
  slots[name].some((value, at) => value != null && value !== slots[other][at]);
