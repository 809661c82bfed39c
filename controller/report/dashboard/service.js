// A service's page: why it has its quota, its last half hour, and its latest decisions.

/** @param {number} seconds Since the Unix epoch. */
const formatTime = (seconds) => new Date(seconds * 1000).toLocaleTimeString([], { hourCycle: "h23" });

/**
 * The least round number that is at least `value`, and whose half is round too.
 * @param {number} value
 */
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 3, 4, 6, 8].find((step) => step * unit >= value) ?? 10);
}

/**
 * @param {string} title
 * @param {Point[]} points
 * @param {number} width
 * @param {number} minScale The axis reaches at least this high.
 * @param {(figure: number | null) => string} format
 * @param {Line[]} lines
 */
function chart(title, points, width, minScale, format, lines) {
  const figures = lines.flatMap(([, read]) => points.flatMap((point) => read(point) ?? []));
  if (!figures.length) return null;
  const [height, left, top, bottom] = [170, 46, 8, 148], scale = roundUp(Math.max(minScale, ...figures) * 1.05);
  const last = required(points.at(-1)), end = last.at, start = Math.min(points[0].at, end - 60);
  /** @param {number} at */
  const x = (at) => left + ((width - left - 2) * (at - start)) / (end - start);
  /** @param {number} figure */
  const y = (figure) => bottom - ((bottom - top) * figure) / scale;
  /** @param {Line[1]} read */
  const path = (read) => points.map((point, index) => {
    const figure = read(point), move = index && read(points[index - 1]) != null ? "L" : "M";
    return figure == null ? "" : `${move}${x(point.at)},${y(figure)}h0`;
  }).join("");
  const legend = lines.map(([name, read, isTarget]) =>
    html("span", { class: `key ${isTarget ? "aim" : ""}` }, `${name} ${format(read(last))}`));
  return panel(title,
    html("p", {}, legend),
    svg("svg", { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${title} since ${formatTime(start)}` },
      [0, scale / 2, scale].map((level) => [
        svg("line", { x1: left, x2: width, y1: y(level), y2: y(level) }),
        svg("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, level && format(level)),
      ]),
      Object.entries({ start, middle: (start + end) / 2, end }).map(([anchor, at]) =>
        svg("text", { x: x(at), y: height - 4, "text-anchor": anchor }, formatTime(at))),
      lines.map(([, read, isTarget]) => svg("path", { class: isTarget ? "aim" : null, d: path(read) }))));
}

/**
 * @param {Service | undefined} service
 * @param {Point[]} points
 * @param {boolean} isObserving
 * @param {number} room The width, in pixels.
 */
function charts(service, points, isObserving, room) {
  const objective = service?.objective && parseObjective(service);
  const columns = room < NARROW ? 1 : objective || room < 1000 ? 2 : 3, width = (room + 14) / columns - 48;
  /** @type {(name: keyof Point) => Line[1]} */
  const field = (name) => (point) => point[name];
  return html("div", { class: "charts", style: { gridTemplateColumns: `repeat(${columns}, minmax(0, 1fr))` } },
    chart("CPU, in cores", points, width, 0.1, formatCores,
      [["Used", field("usage")], [isObserving ? "Quota that it would get" : "Quota", field("quota"), true]]),
    chart("Own time, in ms", points, width, 1, formatMillis, [["Measured", field("time")], ["Budget", field("budget"), true]]),
    chart("Throttling", points, width, 0.09, formatPercent, [["Share of the time", field("throttled")]]),
    objective && chart("Response time, in ms", points, width, 1, formatMillis,
      [[objective.statistic, field("measured")], ["Objective", () => objective.limit, true]]));
}

/**
 * @param {Decision[]} decisions
 * @param {boolean} isObserving
 */
function decisionsTable(decisions, isObserving) {
  const verbs = isObserving ? ["Would lower", "Would raise"] : ["Lowered", "Raised"];
  /** @param {Decision} decision */
  const sentence = ({ container, from, to, why }) =>
    `${verbs[+(to > from)]} ${container} from ${formatCores(from)} to ${formatCores(to)} cores: ${why}.`;
  const latest = [...decisions].sort((one, other) => other.at - one.at).slice(0, 12);
  return panel("Recent decisions", latest.length === 0 ? html("p", { class: "muted" }, "No quota has changed yet.")
    : html("dl", {}, latest.map((each) => [html("dt", {}, formatTime(each.at)), html("dd", {}, sentence(each))])));
}

/**
 * @param {string} name
 * @param {Status} live
 * @param {Explanation} explanation
 * @param {ServiceHistory} history
 * @param {number} room The width, in pixels.
 */
function servicePage(name, live, explanation, { points, decisions }, room) {
  const service = live.services.find((each) => each.name === name);
  const tone = explanation.blame != null ? "bad" : explanation.verdict === "met" ? "good" : "";
  return [
    html("div", {}, html("a", { href: "#", "data-key": "back" }, "← Overview"), html("h1", { tabindex: -1, "data-key": "title" }, name)),
    html("section", { class: "panel" },
      html("p", { class: `headline ${tone}` }, html("strong", {}, withCode(explanation.summary))),
      html("dl", {}, explanation.steps.map((step) => [html("dt", {}, step.topic), html("dd", {}, step.text)]))),
    charts(service, points, live.observe, room),
    service && service.containers.length > 0 && decisionsTable(decisions, live.observe),
  ];
}
