// The pieces that the views are built from. Whatever is given as a string stays text.

/** `name` is a tag with any classes, as in "p.soft". A plain object among the rest is attributes. */
export function el(name, ...parts) {
  const [tag, ...classes] = name.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  for (const part of parts.flat(Infinity)) {
    if (part?.constructor === Object) {
      for (const [key, value] of Object.entries(part)) node.setAttribute(key, value);
    } else if (part || part === 0) {
      node.append(part);
    }
  }
  return node;
}

export const card = (title, ...content) => el("section.card", title && el("h2", title), content);

export const figure = ([digits, unit]) => el("p.figure", digits, unit && el("small", unit));

export function tile(label, amount, ...notes) {
  const lines = notes.filter(Boolean).map((note) => el("p.soft", note));
  return card(label, figure(amount), lines);
}

/** Each column is a heading, what a row has there, and whether that is text. Empty ones go. */
export function table(rows, columns) {
  const shown = columns.filter(([, cell]) => rows.some((row) => cell(row) != null));
  const line = (tag, content) =>
    el(
      "tr",
      shown.map((column) => el(column[2] ? `${tag}.text` : tag, content(column) ?? "–")),
    );
  const head = line("th", ([heading]) => heading);
  const body = rows.map((row) => line("td", ([, cell]) => cell(row)));
  return el("div.scroll", { tabindex: 0 }, el("table", el("thead", head), el("tbody", body)));
}

export const download = (href, label) => el("a.button", { href, download: "" }, `↓ ${label}`);

export const viewLink = (site, ...path) => `#/${[encodeURIComponent(site), ...path].join("/")}`;

export const apiLink = (site, ...path) =>
  ["api/sites", encodeURIComponent(site), ...path].join("/");

const STAMP = /\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ/g;

/** The stamps in their texts are put on the site's clock. */
export function alarmList(alarms, clock) {
  const local = (stamp) => (Number.isNaN(Date.parse(stamp)) ? stamp : clock.both(stamp));
  const item = ({ name, text, what_to_do }) =>
    el(
      "li",
      el("span.pill.alarm", name),
      ` ${sentence(text.replace(STAMP, local))} `,
      el("strong", `What to do: ${what_to_do}`),
    );
  return el("ul.alarms", alarms.map(item));
}

/** Only a first word of plain letters gets a capital, since any other may be somebody's name. */
export function sentence(text) {
  const begun = text.replace(/^(the|it|its|no|a|an|this|from|can't) /, capital);
  return /[.!?]$/.test(begun) ? begun : `${begun}.`;
}

const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const patternName = (name) => name && capital(name.replaceAll("-", " "));
