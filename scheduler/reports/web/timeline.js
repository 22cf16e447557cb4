// What each worker did, and when.

const LANE = 22;
const LABELS = 70;
const SLOWEST = 4;

function drawTimeline(run) {
  const now = Date.now();
  const nodes = [...run.nodes.values()].filter((node) => node.start != null);
  byId("timeline-section").hidden = !nodes.length;
  if (!nodes.length) return;
  const endOf = (node) => node.end ?? Math.max(now, node.start);
  // In a batch, a test starts when the wait for its reply does, which may be a wait for many others too.
  const startOf = (node) => (node.kind === "test" && node.elapsed != null ? node.end - 1000 * node.elapsed : node.start);
  const first = nodes.reduce((least, node) => Math.min(least, node.start, startOf(node)), Infinity);
  const span = nodes.reduce((most, node) => Math.max(most, endOf(node) - first), 0.1);
  const width = Math.max(byId("timeline").clientWidth - 34, 200);
  const x = (time) => LABELS + ((width - LABELS - 2) * (time - first)) / span;
  const lanes = lanesOf(nodes, endOf);
  const height = lanes.length * LANE;
  const chart = svg("svg", { viewBox: `0 0 ${width} ${height + 18}`, role: "img", "aria-label": "Each worker's nodes over time" },
    ticks(span, width).map((time) => [svg("line", { x1: x(first + time), x2: x(first + time), y1: 0, y2: height + 4 }),
      svg("text", { x: x(first + time), y: height + 16, "text-anchor": "middle" }, time ? duration(time / 1000) : "0")]),
    lanes.map((lane, row) => [svg("text", { y: row * LANE + 14 }, lane.name),
      barsOf(lane.nodes, x, startOf, endOf).map((bar) => barElement(bar, row, run))]));
  const slowest = nodes.filter((node) => node.elapsed).sort((a, b) => b.elapsed - a.elapsed).slice(0, SLOWEST);
  redraw(byId("timeline"), chart, html("div", { class: "slowest" }, html("span", { class: "dim" }, "Slowest"),
    slowest.map((node) => nodeButton(node, run, `${duration(node.elapsed)} ${titleOf(node)}`))));
}

/** Nodes that overlap, as those of services, shards and a cluster's machines do, get further lanes. */
function lanesOf(nodes, endOf) {
  const lanes = [];
  for (const node of nodes.toSorted((a, b) => a.start - b.start)) {
    const worker = node.worker || (isService(node.place) ? Infinity : 1);
    let lane = lanes.find((each) => each.worker === worker && each.end <= node.start);
    if (!lane) lanes.push((lane = { worker, name: worker === Infinity ? "services" : `worker ${worker}`, nodes: [] }));
    lane.nodes.push(node);
    lane.end = endOf(node);
  }
  return lanes.sort((a, b) => a.worker - b.worker || 0);
}

/** Neighbours that are too thin to see apart become one bar. Failures are drawn last, on top. */
function barsOf(nodes, x, startOf, endOf) {
  const bars = [];
  for (const node of nodes) {
    const [left, right, last] = [x(startOf(node)), x(endOf(node)), bars.at(-1)];
    const isAlike = last && last.node.status === node.status && last.node.kind === node.kind;
    if (isAlike && right - last.left < 4) Object.assign(last, { right, count: last.count + 1 });
    else bars.push({ node, left, right, count: 1 });
  }
  return bars.sort((a, b) => isBad(a.node) - isBad(b.node));
}

function barElement({ node, left, right, count }, row, run) {
  const kind = `${toneOf(node)} ${node.kind === "test" || isBad(node) ? "" : "aside"}`;
  const others = count > 1 ? ` and ${number(count - 1)} more` : "";
  return svg("rect", { class: kind, x: left, y: row * LANE + 2, width: Math.max(right - left - 0.6, 1.5), height: LANE - 6,
    onclick: () => showNode(node, run) }, svg("title", {}, titleOf(node) + others));
}

function ticks(span, width) {
  const rough = span / Math.max(2, width / 130);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  return Array.from({ length: Math.floor((span * 0.97) / step) + 1 }, (_, index) => index * step);
}
