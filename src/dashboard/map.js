// The call graph: a map where there is room, and an indented tree on a phone.

const ROOMY = { width: 196, height: 88, gap: 22, least: 72, most: 150 };
const COMPACT = { width: 132, height: 42, gap: 12, least: 52, most: 130 };
const MOST_ROOMY_NODES = 12;

function card(node, isCompact) {
  const { live, time, budget, part } = node;
  const figures = node.external ? `external${part ? `, ${millis(part.ms)} ms` : ""}`
    : budget == null ? `${millis(time)} ms` : `${millis(time)} of ${millis(budget)} ms`;
  const width = `${Math.min(100, (100 * time) / budget)}%`;
  const attributes = { href: node.href, tabindex: 0, title: node.name, "data-key": `node ${node.name}` };
  return html(node.href ? "a" : "div", { ...attributes, class: `node ${node.external ? "external" : ""} ${node.tone ?? ""}` },
    html("b", {}, node.name),
    node.tone && html("span", { class: "badge" }, node.tone === "bad" ? "bottleneck" : "slowest"),
    html("small", {}, figures),
    budget != null && html("span", { class: `meter ${time > budget ? "over" : ""}` }, html("i", { style: { width } })),
    !isCompact && live?.quota_cpus != null && html("small", {}, `${cores(live.usage_cpus)} of ${cores(live.quota_cpus)} cores`));
}

const isParallel = (arrow) => arrow.from.calls.some((other) => other !== arrow && other.group === arrow.group);

/** Spreads ends along a node's side, in the order of `pull`. Ends with one key share a place. */
function port(node, size, arrows, key, pull, arrow) {
  const keys = [...new Set([...arrows].sort((one, other) => pull(one) - pull(other)).map(key))];
  const step = Math.min(18, (size.height - 12) / keys.length);
  return node.y + (keys.indexOf(key(arrow)) - (keys.length - 1) / 2) * step;
}

function drawArrow(arrow, arrows, size, x) {
  const { from, to, via } = arrow, start = x(from.column) + size.width, end = x(to.column);
  const curve = (x1, y1, x2, y2) => `C${(x1 + x2) / 2},${y1} ${(x1 + x2) / 2},${y2} ${x2},${y2}`;
  let path, tip, fork;
  if (via) {
    const last = (each) => each.via.at(-1) ?? each.from, entering = arrows.filter((each) => each.to === to && each.via);
    const leaving = from.calls.filter((each) => each.via);
    let y = port(from, size, leaving, (each) => each.group, (each) => (each.via[0] ?? each.to).y, arrow), at = start + 10;
    tip = port(to, size, entering, last, (each) => last(each).y, arrow);
    fork = isParallel(arrow) && svg("circle", { class: "fork", cx: at, cy: y, r: 4 });
    path = `M${start},${y}H${at}`;
    for (const lane of via) {
      path += `${curve(at, y, x(lane.column), lane.y)}h${size.width}`;
      [at, y] = [x(lane.column) + size.width, lane.y];
    }
    path += `${curve(at, y, end - 16, tip)}H${end - 6}`;
  } else {
    const below = Math.max(from.y, to.y) + size.height / 2 + 7, edge = from.y + size.height / 2 - 8;
    tip = to.y + size.height / 2 - 8;
    path = `M${start},${edge}h8V${below}H${end - 14}V${tip}h8`;
  }
  const label = times(arrow.multiplier);
  return svg("g", { class: `arrow ${arrow.asynchronous ? "async" : ""} ${label === "×1" ? "once" : ""}` },
    svg("path", { d: path }), svg("path", { class: "head", d: `M${end},${tip}l-8,-4v8z` }), fork,
    svg("text", { x: end - 10, y: tip - 5 }, label));
}

function drawMap(nodes, arrows, room) {
  const columns = Math.max(...(assignColumns(nodes, arrows), nodes).map((node) => node.column)) + 1;
  const isCompact = nodes.length > MOST_ROOMY_NODES || columns * (ROOMY.width + ROOMY.least) - ROOMY.least > room;
  const size = isCompact ? COMPACT : ROOMY, { height } = layOut(nodes, arrows, size);
  const between = Math.max(size.least, Math.min(size.most, (room - 32 - columns * size.width) / Math.max(1, columns - 1)));
  const x = (column) => 16 + column * (size.width + between), width = x(columns) - between + 16;
  const drawn = new Map(arrows.map((arrow) => [arrow, drawArrow(arrow, arrows, size, x)]));
  const map = html("div", { class: `map ${isCompact ? "compact" : ""}`, style: { width: `${width}px`, height: `${height}px` } },
    svg("svg", { width, height, "aria-hidden": true }, [...drawn.values()]));
  const point = (node) => () => {
    map.classList.toggle("pointed", node != null);
    drawn.forEach((line, arrow) => line.classList.toggle("lit", arrow.from === node || arrow.to === node));
  };
  for (const node of [...nodes].sort((one, other) => one.column - other.column || one.y - other.y)) {
    const [left, top] = [`${x(node.column)}px`, `${node.y - size.height / 2}px`];
    const calls = node.calls.map((arrow) => `${arrow.to.name} ${times(arrow.multiplier)}`).join(", ");
    map.append(fill(card(node, isCompact), {
      style: { left, top, width: `${size.width}px`, height: `${size.height}px` },
      mouseenter: point(node), focus: point(node), mouseleave: point(), blur: point(),
    }, [calls && html("span", { class: "unseen" }, `Calls ${calls}`)]));
  }
  return [html("div", { class: "scroller", "data-key": "map" }, map), html("p", { class: "legend" },
    "A bar is a service's own time against its budget. ×n is calls per visit. Calls that leave from one dot run in " +
    "parallel, and nobody waits for a dashed one.")];
}

function drawTree(nodes, arrows) {
  // Deeper levels are not indented further, so that a long chain still fits.
  const DEEPEST = 6, shown = new Set();
  const branch = (node, arrow, depth) => {
    const how = arrow && [times(arrow.multiplier), isParallel(arrow) && "in parallel", arrow.asynchronous && "not waited for"];
    const call = (...more) => html("span", { class: "call" }, [...how, ...more].filter(Boolean).join(", "));
    if (shown.has(node)) return html("li", {}, call(`${node.name}, as above`));
    shown.add(node);
    const calls = node.calls.map((each) => branch(each.to, each, depth + 1));
    const own = html("li", {}, arrow && call(), card(node, false), calls.length > 0 && depth < DEEPEST && html("ul", {}, calls));
    return depth < DEEPEST ? own : [own, calls];
  };
  assignColumns(nodes, arrows);
  const roots = [...nodes].sort((one, other) => one.column - other.column);
  return html("ul", { class: "tree" }, roots.map((node) => !shown.has(node) && branch(node, null, 0)));
}
