// Lays a graph out in columns, callers to the left, with few crossings.

/** Gives each node its column. Returns the arrows that do not close a cycle. */
function assignColumns(nodes, arrows) {
  const forward = [], order = [], state = new Map();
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

/** Moves a column's slots as near to where they want to be as their order and heights allow. */
function pack(column, wanted, gap) {
  const blocks = [];
  for (const slot of column) {
    let block = { slots: [slot], height: slot.height + gap, top: wanted(slot) - slot.height / 2 };
    while (blocks.length && blocks.at(-1).top + blocks.at(-1).height > block.top) {
      const above = blocks.pop(), slots = [...above.slots, ...block.slots];
      const top = (above.top * above.slots.length + (block.top - above.height) * block.slots.length) / slots.length;
      block = { slots, height: above.height + block.height, top };
    }
    blocks.push(block);
  }
  for (let { slots, top } of blocks) {
    for (const slot of slots) {
      slot.y = top + slot.height / 2;
      top += slot.height + gap;
    }
  }
}

/** Sets `column` and `y` on each node, and `via` on each forward arrow: the lanes in which it passes other columns. */
function layOut(nodes, arrows, size) {
  const forward = assignColumns(nodes, arrows), columns = [];
  const add = (slot, height) => {
    Object.assign(slot, { height, left: [], right: [], y: 0 });
    (columns[slot.column] ??= []).push(slot);
    return slot;
  };
  nodes.forEach((node) => add(node, size.height));
  // Arrows to one callee share their lanes, which keeps a much-used service from filling the map with lines.
  const lanes = new Map(nodes.map((node) => [node, []]));
  for (const arrow of forward) {
    arrow.via = [];
    for (let column = arrow.from.column + 1; column < arrow.to.column; column++) {
      arrow.via.push(lanes.get(arrow.to)[column] ??= add({ column }, 0));
    }
    [arrow.from, ...arrow.via, arrow.to].reduce((left, right) => (left.right.push(right), right.left.push(left), right));
  }
  const middle = (slot, neighbours) => (neighbours.length ? sum(neighbours.map((it) => it.y)) / neighbours.length : slot.y);
  for (let round = 0; round < 14; round++) {
    const pull = (slot) => middle(slot, round > 8 ? [...slot.left, ...slot.right] : round % 2 ? slot.right : slot.left);
    for (const column of round % 2 ? [...columns].reverse() : columns) {
      const wanted = new Map(column.map((slot) => [slot, pull(slot)]));
      column.sort((one, other) => wanted.get(one) - wanted.get(other));
      pack(column, (slot) => wanted.get(slot), size.gap);
    }
  }
  const slots = columns.flat(), top = Math.min(...slots.map((slot) => slot.y - slot.height / 2)) - 14;
  slots.forEach((slot) => (slot.y -= top));
  return { columns: columns.length, height: Math.max(...slots.map((slot) => slot.y + slot.height / 2)) + 14 };
}
