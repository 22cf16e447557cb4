// The DAG, folded by block: a block's setup, then all that waits for it, then its cleanup.
// The browser lays the nodes out as nested rows, and the edges are drawn to where they fall.

const ITEMS_AT_ONCE = 12;
const SUITES_AT_ONCE = 100;
const SMALL_RUN = 12;

class Graph {
  constructor(run) {
    this.run = run;
    this.opened = new Map(); // by the reader's choice
    this.limits = new Map();
  }

  draw() {
    this.filter = byId("filter").value.trim().toLowerCase();
    this.found = new Map();
    this.edges = [];
    this.elements = new Map();
    const items = this.#underSharedSetups(this.#items(this.run.root, SUITES_AT_ONCE), this.run.shared);
    const lines = svg("svg", { class: "edges", "aria-hidden": "true" });
    const canvas = html("div", { class: "canvas" }, lines, items.map((item) => item.element),
      !items.length && html("p", { class: "dim" }, "No test that has begun has such a name."));
    byId("graph-section").hidden = !this.run.root.children.length;
    redraw(byId("graph"), canvas);
    const origin = canvas.getBoundingClientRect();
    const box = (element) => {
      const { left, right, top } = element.getBoundingClientRect();
      return { left: left - origin.left, right: right - origin.left, y: top - origin.top + 13 };
    };
    fill(lines, {}, this.edges.map((edge) => curve(edge, box)), this.#links(box));
    this.#revealFirstFailure();
  }

  /** Once, and only if the reader has not scrolled. */
  #revealFirstFailure() {
    const [panel, card] = [byId("graph"), byId("graph").querySelector(".card.fail")];
    if (this.hasRevealed || !card) return;
    this.hasRevealed = true;
    if (!panel.scrollTop && card.offsetTop > panel.clientHeight * 0.6) panel.scrollTop = card.offsetTop - 16;
  }

  #matches(node) {
    return !this.filter || node.place.join("/").toLowerCase().includes(this.filter);
  }

  #holdsMatch(block) {
    if (this.filter && !this.found.has(block)) {
      this.found.set(block, block.nodes.test.some((node) => this.#matches(node)) || block.children.some((b) => this.#holdsMatch(b)));
    }
    return !this.filter || this.found.get(block);
  }

  #isOpen(block) {
    const isTelling = block.bad || block.flaky || block.counts.blocked || (block.busy && !this.run.isOver);
    return this.opened.get(block.key) ?? Boolean(this.filter || isTelling || this.run.root.total <= SMALL_RUN);
  }

  /** What stands in a block. Where there is too much, failures and running nodes are shown first. */
  #items(block, atOnce) {
    const all = [...block.nodes.test.filter((node) => this.#matches(node)), ...block.children.filter((b) => this.#holdsMatch(b))];
    const limit = this.limits.get(block.key) ?? (all.length > atOnce ? atOnce / 2 : atOnce);
    const urgent = all.filter((item) => isBad(item) || item.flaky || item.status === "running").slice(0, limit);
    const shown = new Set(urgent);
    for (const item of all) if (shown.size < limit) shown.add(item);
    const items = all.filter((item) => shown.has(item)).map((item) => (item instanceof Block ? this.#block(item) : this.#test(item)));
    const waiting = this.filter ? 0 : block.expects.test - block.nodes.test.length;
    if (all.length > shown.size) {
      const onclick = () => { this.limits.set(block.key, limit * 5); this.draw(); };
      const isBlocked = all.every((item) => item.status === "blocked");
      const attributes = { class: `node ${isBlocked ? "blocked" : "skip"}`, "data-key": `more ${block.key}`, onclick };
      items.push({ ...leaf(html("button", attributes, `${number(all.length - shown.size)} more`)), isBlocked });
    }
    return waiting > 0 ? [...items, leaf(pending(`${plural(waiting, "test")} ${this.run.isOver ? "not run" : "to come"}`))] : items;
  }

  /** Puts the files that begin with the same steps behind one card. `setups` has the widest first. */
  #underSharedSetups(items, setups) {
    const placed = new Set();
    return items.flatMap((item) => {
      if (placed.has(item)) return [];
      const setup = setups.find(({ files }) => files.includes(item.block));
      if (!setup) return [item];
      const members = items.filter((other) => setup.files.includes(other.block));
      members.forEach((member) => placed.add(member));
      return [this.#sharedSetup(setup, this.#underSharedSetups(members, setups.filter((other) => other !== setup)))];
    });
  }

  #sharedSetup({ title, files }, items) {
    const ended = files.flatMap((file) => file.nodes.setup).filter((node) => node.status === "pass" || isBad(node));
    // One file's own steps may fail, so only a failure that all of them have is that of these steps.
    const hasFailed = ended.length > 1 && ended.every((node) => node.cause && node.cause === ended[0].cause);
    const status = hasFailed ? "fail" : ended.some((node) => node.status === "pass") ? "pass" : "waiting";
    const name = html("span", { class: "name" }, "shared setup ", html("small", { class: "dim" }, printable(title)));
    const head = html("div", { class: `card ${status}` }, html("span", { class: "fold" }, name),
      html("div", { class: "facts" }, html("span", {}, mark(status), plural(files.length, "file"))));
    for (const item of items) this.edges.push({ from: head, to: item.head, isCut: hasFailed });
    return { element: html("div", { class: "block" }, head, html("div", { class: "inside" }, items.map((item) => item.element))), head };
  }

  #test(node) {
    return { ...leaf(this.#button(node, printable(node.place.at(-1)))), isBlocked: node.status === "blocked" };
  }

  #button(node, label) {
    this.elements.set(node.id, nodeButton(node, this.run, label));
    return this.elements.get(node.id);
  }

  #script(block, kind) {
    const label = isService(block.place) ? { setup: "start", cleanup: "stop" }[kind] : kind;
    const buttons = block.nodes[kind].map((node) => this.#button(node, label));
    return buttons.length || !block.expects[kind] ? buttons : [pending(label)];
  }

  /** Returns its element, the `head` that edges come to, and the `tails` that they leave from. */
  #block(block) {
    const canOpen = block.children.length + block.nodes.test.length + block.expects.test > 0;
    const isOpen = canOpen && this.#isOpen(block);
    const head = this.#card(block, canOpen, isOpen);
    const items = isOpen ? this.#items(block, ITEMS_AT_ONCE) : [];
    const inside = items.length > 0 && html("div", { class: "inside" }, items.map((item) => item.element));
    const hasFailed = block.lineage.some((each) => each.nodes.setup.some(isBad));
    for (const item of items) this.edges.push({ from: head, to: item.head, isCut: hasFailed && item.isBlocked });
    let tails = items.length ? items.flatMap((item) => item.tails) : [head];
    const cleanups = this.#script(block, "cleanup");
    if (cleanups.length) {
      for (const tail of tails) this.edges.push({ from: tail, to: cleanups[0], past: inside });
      tails = cleanups.slice(-1);
    }
    this.elements.set(block, head);
    return { element: html("div", { class: "block" }, head, inside, cleanups), block, head, tails, isBlocked: block.counts.blocked > 0 };
  }

  #card(block, canOpen, isOpen) {
    const [suite, database, ...path] = block.place;
    const [, folder, file] = suite.match(/^(.*\/)?(.*)$/s);
    const where = isService(block.place) ? `service of ${suite}` : path.length ? "" : `${folder ?? ""} on ${database}`;
    const words = printable(path.at(-1) ?? file).split(/(?=[._])/);
    const name = html("span", { class: "name" }, words.map((word) => [word, html("wbr")]), " ", html("small", { class: "dim" }, printable(where)));
    const onclick = () => { this.opened.set(block.key, !isOpen); this.draw(); };
    const fold = canOpen
      ? html("button", { class: "fold", "data-key": block.key, "aria-expanded": String(isOpen), onclick },
        html("span", { "aria-hidden": "true" }, isOpen ? "▾" : "▸"), name)
      : html("span", { class: "fold" }, name);
    const { pass, blocked } = block.counts;
    const count = blocked === block.total ? `${number(blocked)} blocked` : `${number(pass)}/${number(block.total)}`;
    return html("div", { class: `card ${block.status}` }, fold,
      html("div", { class: "facts" }, block.total > 0 && html("span", {}, mark(block.status), count), this.#script(block, "setup")),
      block.total > 0 && meter(block));
  }

  /** The edges of `@needs` and services arc along the left, to a folded block if the node is in one. */
  #links(box) {
    const shown = ({ id, block }) => {
      const element = this.elements.get(id) ?? this.elements.get(block.lineage.findLast((each) => this.elements.has(each)));
      return element?.closest(".card") ?? element;
    };
    const paths = new Map();
    for (const [from, to] of this.run.links) {
      const [source, target] = [shown(from), shown(to)];
      if (!source || !target || source === target) continue;
      const [a, b] = [box(source), box(target)];
      const x = Math.min(a.left, b.left) - 26;
      const d = `M${a.left} ${a.y + 6} C${x} ${a.y + 6} ${x} ${b.y - 5} ${b.left} ${b.y - 5} m-5 -4 l5 4 l-5 4`;
      if (paths.get(d) !== "cut") paths.set(d, this.run.nodes.get(to.id)?.status === "blocked" ? "cut" : "link");
    }
    return [...paths].map(([d, kind]) => svg("path", { class: kind, d }));
  }
}

const leaf = (element) => ({ element, head: element, tails: [element] });
const pending = (label) => html("span", { class: "node waiting" }, label);

/** From the right of one node to the left of another, keeping level until it is `past` an element. */
function curve({ from, to, past, isCut }, box) {
  const [a, b] = [box(from), box(to)];
  const x = past ? box(past).right : a.right;
  const middle = (x + b.left) / 2;
  return svg("path", { class: isCut ? "cut" : past && "faint", d: `M${a.right} ${a.y} H${x} C${middle} ${a.y} ${middle} ${b.y} ${b.left} ${b.y}` });
}
