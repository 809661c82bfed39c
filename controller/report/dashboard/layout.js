// Lays a graph out in columns, callers to the left, with few crossings.

/**
 * Gives each node its column. Returns the arrows that do not close a cycle.
 * @param {GraphNode[]} nodes
 * @param {Arrow[]} arrows
 */
function assignColumns(nodes, arrows) {
  /** @type {Arrow[]} */
  const forward = [];
  /** @type {GraphNode[]} */
  const order = [];
  /** @type {Map<GraphNode, "open" | "done">} */
  const state = new Map();
  /** @param {GraphNode} node */
  const visit = (node) => {
    state.set(node, "open");
    for (const arrow of node.calls) {
      if (!state.has(arrow.to)) visit(arrow.to);
      if (state.get(arrow.to) === "done") forward.push(arrow);
    }
    state.set(node, "done");
    order.unshift(node);
  };
  const roots = nodes.filter((node) => !arrows.some((arrow) => arrow.to === node));
  for (const node of [...roots, ...nodes]) if (!state.has(node)) visit(node);
  for (const node of order) {
    node.column = Math.max(0, ...forward.filter((arrow) => arrow.to === node).map((arrow) => arrow.from.column + 1));
  }
  return forward;
}

/**
 * Moves a column's slots as near to where they want to be as their order and heights allow.
 * @param {Slot[]} column
 * @param {(slot: Slot) => number} wanted
 * @param {number} gap
 */
function pack(column, wanted, gap) {
  /** @type {{ slots: Slot[], height: number, top: number }[]} */
  const blocks = [];
  for (const slot of column) {
    let block = { slots: [slot], height: slot.height + gap, top: wanted(slot) - slot.height / 2 };
    // Blocks that overlap are joined.
    for (let above = blocks.at(-1); above && above.top + above.height > block.top; above = blocks.at(-1)) {
      blocks.pop();
      const slots = [...above.slots, ...block.slots];
      const top = (above.top * above.slots.length + (block.top - above.height) * block.slots.length) / slots.length;
      block = { slots, height: above.height + block.height, top };
    }
    blocks.push(block);
  }
  for (const block of blocks) {
    let top = block.top;
    for (const slot of block.slots) {
      slot.y = top + slot.height / 2;
      top += slot.height + gap;
    }
  }
}

/**
 * Sets `column` and `y` on each node, and `via` on each forward arrow: the lanes in which it passes other columns.
 * @param {GraphNode[]} nodes
 * @param {Arrow[]} arrows
 * @param {MapSize} size
 */
function layOut(nodes, arrows, size) {
  const forward = assignColumns(nodes, arrows);
  /** @type {Slot[][]} */
  const columns = [];
  /** @type {(item: { column: number }, height: number) => Slot} */
  const add = (item, height) => {
    const slot = Object.assign(item, { height, left: [], right: [], y: 0 });
    (columns[slot.column] ??= []).push(slot);
    return slot;
  };
  nodes.forEach((node) => add(node, size.height));
  // Arrows to one callee share their lanes, which keeps a much-used service from filling the map with lines.
  /** @type {Map<GraphNode, Slot[]>} */
  const lanes = new Map(nodes.map((node) => [node, []]));
  for (const arrow of forward) {
    arrow.via = [];
    for (let column = arrow.from.column + 1; column < arrow.to.column; column++) {
      arrow.via.push(required(lanes.get(arrow.to))[column] ??= add({ column }, 0));
    }
    const route = [arrow.from, ...arrow.via, arrow.to];
    for (let step = 1; step < route.length; step++) {
      route[step - 1].right.push(route[step]);
      route[step].left.push(route[step - 1]);
    }
  }
  /** @type {(slot: Slot, neighbours: Slot[]) => number} */
  const middle = (slot, neighbours) => (neighbours.length ? sum(neighbours.map((it) => it.y)) / neighbours.length : slot.y);
  // Sweeps to and fro, moving each slot towards the neighbours behind it, and in the last rounds towards all of them.
  for (let round = 0; round < 14; round++) {
    /** @param {Slot} slot */
    const target = (slot) => middle(slot, round > 8 ? [...slot.left, ...slot.right] : round % 2 ? slot.right : slot.left);
    for (const column of round % 2 ? [...columns].reverse() : columns) {
      const targets = new Map(column.map((slot) => [slot, target(slot)]));
      /** @param {Slot} slot */
      const wanted = (slot) => required(targets.get(slot));
      column.sort((one, other) => wanted(one) - wanted(other));
      pack(column, wanted, size.rowGap);
    }
  }
  const slots = columns.flat(), top = Math.min(...slots.map((slot) => slot.y - slot.height / 2)) - 14;
  slots.forEach((slot) => (slot.y -= top));
  return { columns: columns.length, height: Math.max(...slots.map((slot) => slot.y + slot.height / 2)) + 14 };
}
