// Names come from spans, which anyone can write. They reach the page only through these, as text.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(element.style, value);
    else if (typeof value === "function") element.addEventListener(name, value);
    else if (value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const panel = (title, ...children) => html("section", { class: "panel" }, html("h2", {}, title), children);
const sum = (numbers) => numbers.reduce((total, number) => total + (number ?? 0), 0);
const millis = (ms) => (ms == null ? "–" : ms.toFixed(ms < 1 ? 2 : ms < 100 ? 1 : 0));
const cores = (cpus) => (cpus == null ? "–" : cpus.toFixed(2));
const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
const times = (multiplier) => `×${Number(multiplier.toPrecision(multiplier < 10 ? 2 : 3))}`;
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const pageOf = (name) => `#service/${encodeURIComponent(name)}`;

/** A column is a heading, a class for its cells, and a function from a row to a cell. The first names the row. */
function table(columns, rows) {
  const cell = (row, [, kind, read], at) => html(at ? "td" : "th", { class: kind, scope: at ? null : "row" }, read(row));
  return html("table", {},
    html("thead", {}, html("tr", {}, columns.map(([title, kind]) => html("th", { class: kind, scope: "col" }, title)))),
    html("tbody", {}, rows.map((row) => html("tr", {}, columns.map((column, at) => cell(row, column, at))))));
}

/** Reads an objective as the API writes it, such as `p95:250ms`. */
function objectiveOf(service) {
  const [, statistic, number, unit] = service.objective.match(/^(.+):([\d.]+)(\D+)$/);
  const limit = number * { ns: 1e-6, ms: 1, s: 1e3 }[unit];
  return { statistic, limit, isMissed: service.measured_ms > limit };
}
