// Asks how the sites stand every few seconds, and draws the view that the address names.

import { dropCharts } from "./charts.js";
import * as day from "./day.js";
import { alarmList, card, el, sentence, viewLink } from "./elements.js";
import { clockOf, counted } from "./format.js";
import * as method from "./method.js";
import * as month from "./month.js";
import * as now from "./now.js";
import * as sites from "./sites.js";

const EVERY_MS = 4000;
const PATIENCE_MS = 10_000;
// A month can take a slow controller a while.
const VIEW_PATIENCE_MS = 60_000;
const VIEWS = new Map([
  ["now", ["Now", now]],
  ["day", ["A past day", day]],
  ["month", ["Month", month]],
  ["method", ["How it forecasts", method]],
]);

const part = (selector) => document.querySelector(selector);
const main = part("main");
// What each source last gave, with the edition that it was asked for.
let answers = new Map();
let fleet = null;
let heardAt = null;
let drawnFrom = null;
let round = 0;
let timer = null;

async function ask(path, patience) {
  // Not relative, since a browser refuses that while the page's address has a password in it.
  const address = new URL(path, location.origin + location.pathname);
  const response = await fetch(address, { signal: AbortSignal.timeout(patience) });
  const body = await response.json();
  if (!response.ok) throw new Error(body.error, { cause: response.status });
  return body;
}

function chosen() {
  const [, id, name, argument] = location.hash.split("/");
  const rows = fleet?.sites ?? [];
  const own = rows.filter((each) => each.local);
  const alone = rows.length === 1 && location.hash !== "#/" ? own[0] : undefined;
  const row = own.find((each) => encodeURIComponent(each.site) === id) ?? alone;
  const clock = clockOf(row ? row.timezone : Intl.DateTimeFormat().resolvedOptions().timeZone);
  const today = clock.date(row?.issued ?? Date.now());
  return { rows, row, clock, today, argument, name: VIEWS.has(name) ? name : "now" };
}

/** Replace only what has changed, so that a selection stays and a screen reader keeps quiet. */
function fill(selector, ...content) {
  const [old, fresh] = [part(selector), el("div", content)];
  if (old.innerHTML !== fresh.innerHTML) old.replaceChildren(...fresh.childNodes);
}

function drawFrame({ rows, row, clock, name }) {
  fill("h1", row?.site ?? (fleet ? "All sites" : "dayahead"));
  fill("#about", row ? sites.described(row) : fleet && counted(rows.length, "site"));
  fill("#clock", clock.time(Date.now()), el("span.soft", clock.zone.replaceAll("_", " ")));
  const tab = (href, label, isOpen) =>
    el("a", { href }, isOpen && { "aria-current": "page" }, label);
  const tabs = [...VIEWS].map(
    ([key, [label]]) => row && tab(viewLink(row.site, key), label, key === name),
  );
  fill("nav", tabs, row && rows.length > 1 && tab("#/", "All sites"));
}

function drawStanding(state, headline, text, more) {
  part("#standing").className = state;
  fill("#standing", el("p", el("strong", headline), " ", text), more);
  document.title = `${part("h1").textContent}: ${headline}`;
}

function drawFleetStanding({ rows }) {
  const troubled = rows.filter((row) => row.state !== "ok").length;
  if (fleet.problem) drawStanding("stopped", "No broker", sentence(fleet.problem));
  else if (!rows.length) drawStanding("starting", "No sites", "None has sent its status yet.");
  else if (!troubled) drawStanding("ok", "All is well", "");
  else drawStanding(rows[0].state, `${troubled} of ${counted(rows.length, "site")} to look at`, "");
}

function drawSilence(page, error) {
  const since = heardAt ? ` since ${page.clock.both(heardAt)}` : "";
  const text = `The daemon has not answered${since}. It is down, or can't be reached from here.`;
  if (error.cause) drawStanding("stopped", "Refused", error.message);
  else drawStanding("stopped", "Stopped", `${text} What is shown below is out of date.`);
  main.classList.add("outdated");
}

async function drawView(page, isLatest) {
  const view = page.row ? VIEWS.get(page.name)[1] : sites;
  const fresh = new Map();
  let content = () => view.draw(page, ...[...fresh.values()].map((each) => each.body));
  let basis = null;
  try {
    for (const [path, edition] of view.sources(page)) {
      const kept = answers.get(path);
      const isCurrent = kept && kept.edition === edition;
      fresh.set(path, isCurrent ? kept : { edition, body: await ask(path, VIEW_PATIENCE_MS) });
    }
    basis = [
      [...fresh.values()].map((each) => each.body),
      page.row?.mae ?? (page.row ? null : page.rows),
    ];
  } catch (error) {
    // It is asked again in the next round, and meanwhile what is there will do.
    if (error.cause === 429 && drawnFrom?.startsWith(`${location.hash} `)) return;
    basis = error.cause ? error.message : "That could not be loaded. It is being tried again.";
    content = () => card(null, el("p", basis));
  }
  if (!isLatest()) return;
  answers = fresh;
  const from = `${location.hash} ${document.documentElement.dataset.theme} ${JSON.stringify(basis)}`;
  if (from === drawnFrom) return;
  main.replaceChildren(...el("div", content()).childNodes);
  drawnFrom = from;
  dropCharts();
}

async function refresh() {
  const own = ++round;
  const isLatest = () => own === round;
  clearTimeout(timer);
  try {
    const found = await ask("api/sites", PATIENCE_MS);
    if (!isLatest()) return;
    [fleet, heardAt] = [found, Date.now()];
  } catch (error) {
    if (!isLatest()) return;
    drawFrame(chosen());
    drawSilence(chosen(), error);
    timer = setTimeout(refresh, EVERY_MS);
    return;
  }
  try {
    const page = chosen();
    const { row } = page;
    drawFrame(page);
    if (row)
      drawStanding(
        row.state,
        sites.stateName(row),
        sites.stateText(row),
        alarmList(row.alarms, page.clock),
      );
    else drawFleetStanding(page);
    main.classList.toggle("outdated", row?.state === "stale" && page.name === "now");
    await drawView(page, isLatest);
  } catch (error) {
    main.replaceChildren(card(null, el("p", `This view could not be drawn: ${error.message}`)));
    drawnFrom = null;
    throw error;
  } finally {
    if (isLatest()) timer = setTimeout(refresh, EVERY_MS);
  }
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");

function useTheme(theme) {
  document.documentElement.dataset.theme = theme ?? (prefersDark.matches ? "dark" : "light");
  refresh();
}

/** A browser may refuse storage. The choice then lasts until the page is loaded again. */
function storedTheme(theme) {
  try {
    if (theme) localStorage.setItem("theme", theme);
    return localStorage.getItem("theme");
  } catch {
    return theme;
  }
}

part("#theme").addEventListener("click", () =>
  useTheme(storedTheme(document.documentElement.dataset.theme === "dark" ? "light" : "dark")),
);
prefersDark.addEventListener("change", () => useTheme(storedTheme()));
addEventListener("hashchange", refresh);
// A tab that was hidden, or a phone that slept, has had no timers.
document.addEventListener("visibilitychange", () => document.hidden || refresh());
useTheme(storedTheme());
