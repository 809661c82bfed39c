// A service's page: why it has its quota, its last half hour, and its latest decisions.

const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString([], { hourCycle: "h23" });

/** The least round number that is at least `most`, and whose half is round too. */
function roundUp(most) {
  const unit = 10 ** Math.floor(Math.log10(most));
  return unit * [1, 2, 3, 4, 6, 8, 10].find((step) => step * unit >= most);
}

/** A line is a name, a function from a point to its figure, and whether it is what the other is held against. */
function chart(title, points, width, least, format, lines) {
  const figures = lines.flatMap(([, read]) => points.map(read)).filter((figure) => figure != null);
  if (!figures.length) return null;
  const [height, left, top, bottom] = [170, 46, 8, 148], most = roundUp(Math.max(least, ...figures) * 1.05);
  const end = points.at(-1).at, start = Math.min(points[0].at, end - 60);
  const x = (at) => left + ((width - left - 2) * (at - start)) / (end - start);
  const y = (figure) => bottom - ((bottom - top) * figure) / most;
  const path = (read) => points.map((point, at) => {
    const move = at && read(points[at - 1]) != null ? "L" : "M";
    return read(point) == null ? "" : `${move}${x(point.at)},${y(read(point))}h0`;
  }).join("");
  const latest = ([name, read]) => `${name} ${format(read(points.at(-1)))}`;
  return panel(title,
    html("p", {}, lines.map((line) => html("span", { class: `key ${line[2] ? "aim" : ""}` }, latest(line)))),
    svg("svg", { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${title} since ${clock(start)}` },
      [0, most / 2, most].map((level) => [
        svg("line", { x1: left, x2: width, y1: y(level), y2: y(level) }),
        svg("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, level && format(level)),
      ]),
      [["start", start], ["middle", (start + end) / 2], ["end", end]].map(([anchor, at]) =>
        svg("text", { x: x(at), y: height - 4, "text-anchor": anchor }, clock(at))),
      lines.map(([, read, isAim]) => svg("path", { class: isAim ? "aim" : null, d: path(read) }))));
}

function charts(service, points, isObserving, room) {
  const objective = service?.objective && objectiveOf(service);
  const columns = room < NARROW ? 1 : objective || room < 1000 ? 2 : 3, width = (room + 14) / columns - 48;
  const field = (name) => (point) => point[name];
  return html("div", { class: "charts", style: { gridTemplateColumns: `repeat(${columns}, minmax(0, 1fr))` } },
    chart("CPU, in cores", points, width, 0.1, cores,
      [["Used", field("usage")], [isObserving ? "Quota that it would get" : "Quota", field("quota"), true]]),
    chart("Own time, in ms", points, width, 1, millis, [["Measured", field("time")], ["Budget", field("budget"), true]]),
    chart("Throttling", points, width, 0.09, percent, [["Share of the time", field("throttled")]]),
    objective && chart("Response time, in ms", points, width, 1, millis,
      [[objective.statistic, field("measured")], ["Objective", () => objective.limit, true]]));
}

function decisionsTable(decisions, isObserving) {
  const verbs = isObserving ? ["Would lower", "Would raise"] : ["Lowered", "Raised"];
  const words = ({ container, from, to, why }) => `${verbs[+(to > from)]} ${container} from ${cores(from)} to ${cores(to)} cores: ${why}.`;
  const latest = [...decisions].sort((one, other) => other.at - one.at).slice(0, 12);
  return panel("Recent decisions", latest.length === 0 ? html("p", { class: "muted" }, "No quota has changed yet.")
    : html("dl", {}, latest.map((each) => [html("dt", {}, clock(each.at)), html("dd", {}, words(each))])));
}

function servicePage(name, { live }, explanation, { points, decisions }, room) {
  const service = live.services.find((each) => each.name === name);
  const withCode = (text) => text.split("`").map((part, at) => (at % 2 ? html("code", {}, part) : part));
  const tone = explanation.blame != null ? "bad" : explanation.verdict === "met" ? "good" : "";
  return [
    html("div", {}, html("a", { href: "#", "data-key": "back" }, "← Overview"), html("h1", { tabindex: -1, "data-key": "title" }, name)),
    html("section", { class: "panel" },
      html("p", { class: `headline ${tone}` }, html("strong", {}, withCode(explanation.summary))),
      html("dl", {}, explanation.steps.map((step) => [html("dt", {}, step.topic), html("dd", {}, step.text)]))),
    charts(service, points, live.observe, room),
    service?.containers.length > 0 && decisionsTable(decisions, live.observe),
  ];
}
