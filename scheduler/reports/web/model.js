// One run, as a tree of blocks that hold its nodes.

const isBad = (node) => node.status === "fail" || node.status === "error";
const isService = (place) => place[1] === "services";

/** A file, scope, group or service. `counts` and `planned` are of all the tests below it. */
class Block {
  constructor(place, parent) {
    this.key = JSON.stringify(place);
    this.place = place;
    this.parent = parent;
    this.lineage = [...(parent?.lineage ?? []), this];
    this.children = [];
    this.nodes = { test: [], setup: [], cleanup: [] };
    this.expects = { test: 0, setup: false, cleanup: false };
    this.counts = { pass: 0, fail: 0, error: 0, blocked: 0, unrun: 0, skip: 0, running: 0 };
    this.planned = this.bad = this.busy = this.ended = this.flaky = 0;
    this.isAbandoned = false;
    parent?.children.push(this);
  }

  get begun() { return Object.values(this.counts).reduce((a, b) => a + b); }
  get total() { return Math.max(this.planned, this.begun); }
  get waiting() { return this.total - this.begun; }

  get status() {
    if (this.bad) return "fail";
    if (this.isAbandoned || this.counts.unrun) return "unrun";
    if (this.busy || (this.waiting && this.begun)) return "running";
    if (this.waiting || !this.ended) return "waiting";
    if (this.counts.blocked) return "blocked";
    return this.total && this.counts.skip === this.total ? "skip" : "pass";
  }
}

class Run {
  constructor(id) {
    this.id = id;
    this.info = null;
    this.after = 0;
    this.root = new Block([], null);
    this.blocks = new Map();
    this.nodes = new Map();
    this.links = [];
    this.shared = [];
    this.byCause = new Map(); // the setups of files in which one shared step has failed
    this.notes = [];
    this.failures = [];
    this.warnings = [];
    this.hasOutline = false;
  }

  get isOver() { return this.info != null && !["queued", "running"].includes(this.info.state); }

  add({ run, outline, nodes, notes, after }) {
    this.info = run;
    this.after = after;
    this.notes.push(...notes);
    if (!this.hasOutline && outline.parts.length) this.#plan(outline);
    nodes.forEach((node) => this.#update(node));
  }

  /** A run that was killed leaves nodes that never ended, or never began. */
  abandon() {
    for (const node of this.nodes.values()) {
      if (node.status === "running") this.#update({ ...node, status: "unrun", end: node.start });
    }
    for (const block of this.blocks.values()) block.isAbandoned = block.waiting > 0 || !block.ended;
  }

  blockedBy(node) {
    const ids = new Set(this.alike(node).map((each) => each.id));
    return [...this.nodes.values()].filter((other) => ids.has(other.blockedBy) && other.kind === "test");
  }

  /** The node, and the setups of other files that have failed at the same step. */
  alike(node) {
    return this.byCause.get(node.cause) ?? [node];
  }

  #plan({ parts, links, shared }) {
    this.hasOutline = true;
    const blocks = parts.map(([suite, database, path, test, setup, cleanup]) => {
      const block = this.#block([suite, database, ...path]);
      block.expects = { test, setup, cleanup };
      block.lineage.forEach((each) => { each.planned += test; });
      return block;
    });
    this.links = links.map(([from, a, to, b]) => [{ id: from, block: blocks[a] }, { id: to, block: blocks[b] }]);
    this.shared = shared.map(([title, numbers]) => ({ title, files: numbers.map((n) => blocks[n]) }));
  }

  /** A place is a suite, a database and then a path. */
  #block(place) {
    const key = JSON.stringify(place);
    const isTop = place.length === 2 || isService(place);
    if (!this.blocks.has(key)) this.blocks.set(key, new Block(place, isTop ? this.root : this.#block(place.slice(0, -1))));
    return this.blocks.get(key);
  }

  #update(news) {
    let node = this.nodes.get(news.id);
    if (node) this.#count(node, -1);
    else {
      const isTest = news.kind === "test" || news.kind === "runner";
      node = { block: this.#block(isTest ? news.place.slice(0, -1) : news.place) };
      node.block.nodes[isTest ? "test" : news.kind].push(node);
      this.nodes.set(news.id, node);
    }
    this.#count(Object.assign(node, news), 1);
    if (news.cause) this.byCause.set(news.cause, [...(this.byCause.get(news.cause) ?? []), node]);
    if ((isBad(news) || news.flaky) && news.kind !== "runner" && this.alike(node)[0] === node) this.failures.push(node);
    if (news.isWeak) this.warnings.push(node);
  }

  #count(node, step) {
    for (const block of node.block.lineage) {
      if (node.kind === "test") block.counts[node.status] += step;
      if (node.kind === "runner") block.planned -= step; // its own tests count in its place
      if (isBad(node)) block.bad += step;
      if (node.flaky) block.flaky += step;
      block[node.status === "running" ? "busy" : "ended"] += step;
    }
  }
}

function titleOf(node) {
  const path = printable(node.place.slice(2).join("/"));
  return node.kind === "test" || node.kind === "runner" ? path : `${node.kind} of ${path || printable(node.place[0])}`;
}

const placeOf = (node) => printable(`${node.place[0]}:${node.line} on ${node.place[1]}`);
