// What is known of one node: in the list of failures, and in the dialog with its history.

const FAILURES_AT_ONCE = 50;
const FAILURES_OPEN = 5;

const toneOf = (node) => (node.flaky ? "flaky" : node.isWeak ? "warning" : node.status);

function explanation(node, run) {
  const lines = (spans) => spans.map((line) => [line.map(([style, text]) => html("span", { class: style }, text)), "\n"]);
  const sections = node.details ?? [];
  const blocked = isBad(node) ? run.blockedBy(node).length : 0;
  const repeats = run.alike(node).length - 1;
  const blocker = run.nodes.get(node.blockedBy);
  return html("div", {},
    sections.filter(([label]) => !label).map(([, text]) => text.map((line) => html("p", {}, lines([line])))),
    repeats > 0 && html("p", {}, `The same step fails in ${plural(repeats, node.place.length > 2 ? "more place" : "more file")}.`),
    blocked > 0 && html("p", { class: "blocked toned" }, `${plural(blocked, "test")} skipped because of this`),
    blocker && html("p", {}, html("button", { onclick: () => showNode(blocker, run) }, `See ${titleOf(blocker)}`)),
    html("dl", {}, sections.filter(([label]) => label).map(([label, text]) =>
      [html("dt", {}, label), html("dd", {}, html("pre", {}, lines(text)))])));
}

function nodeButton(node, run, label) {
  const attributes = { class: `node ${toneOf(node)}`, "data-key": node.id, title: titleOf(node) };
  return html("button", { ...attributes, onclick: () => showNode(node, run) },
    mark(node.status), html("span", { class: "name" }, label));
}

let shownInDialog = null;

/** The node that the dialog shows may have ended since it was opened. */
function refreshDialog() {
  const { node, run, status } = shownInDialog ?? {};
  if (byId("node").open && node.status !== status) showNode(node, run);
}

async function showNode(node, run) {
  shownInDialog = { node, run, status: node.status };
  const dialog = byId("node");
  const history = html("div");
  const facts = [node.flaky ? "flaky" : node.status, node.elapsed != null && duration(node.elapsed),
    node.worker > 0 && `worker ${node.worker}`, placeOf(node)];
  const close = html("button", { onclick: () => dialog.close() }, "Close");
  dialog.replaceChildren(
    html("div", { class: `heading ${toneOf(node)}` }, html("h2", { id: "node-title" }, mark(node.status), titleOf(node)), close),
    html("p", { class: "dim" }, facts.filter(Boolean).join(" · ")), explanation(node, run), history);
  dialog.dataset.opener = dialog.open ? dialog.dataset.opener : node.id;
  if (!dialog.open) dialog.showModal();
  close.focus();
  if (node.kind === "test") history.append(...historyOf(await source.history(node.id).catch(() => [])));
}

function historyOf(results) {
  if (!results.length) return [];
  const longest = Math.max(...results.map(([, , seconds]) => seconds), 1e-9);
  const bad = results.filter(([, status]) => isBad({ status })).length;
  const bars = results.map(([id, status, seconds, flaky]) => {
    const label = `run ${id}: ${flaky ? "flaky" : status} in ${duration(seconds)}`;
    const href = source.linkTo(id);
    return html(href ? "a" : "span", { class: flaky ? "flaky" : status, href, role: !href && "img", title: label,
      "aria-label": label, style: { height: `${(100 * seconds) / longest}%` } });
  });
  return [html("h3", {}, "History"), html("div", { class: "history" }, bars),
    html("p", { class: "dim" }, `Failed in ${number(bad)} of its last ${plural(results.length, "run")}; ${duration(longest)} at most.`)];
}

/** Failures only come, so those that are there keep their place and whether they are open. */
class FailureList {
  /** `name` is that of the run's list, failures or warnings, and `section` that of the page's part. */
  constructor(run, name, section = name) {
    this.name = name;
    this.section = section;
    this.run = run;
    this.most = FAILURES_AT_ONCE;
    this.list = html("div");
    this.more = html("button", { onclick: () => { this.most += FAILURES_AT_ONCE; this.draw(); } });
    byId(section).replaceChildren(this.list, this.more);
  }

  draw() {
    const failures = this.run[this.name];
    for (const node of failures.slice(this.list.childElementCount, this.most)) {
      const open = this.list.childElementCount < FAILURES_OPEN;
      this.list.append(html("details", { class: `failure panel ${toneOf(node)}`, open },
        html("summary", {}, html("strong", { class: "toned" }, toneOf(node).toUpperCase()), " ",
          html("strong", {}, titleOf(node)), " ", html("span", { class: "dim" }, placeOf(node))), html("div")));
    }
    // What a failure blocks is known only later.
    [...this.list.children].forEach((item, index) => {
      if (!item.dataset.isFinal) item.lastChild.replaceWith(explanation(failures[index], this.run));
      if (this.run.isOver || failures[index].kind === "test") item.dataset.isFinal = "yes";
    });
    this.more.hidden = failures.length <= this.most;
    this.more.textContent = `Show more of the ${number(failures.length)}`;
    byId(`${this.section}-section`).hidden = !failures.length;
  }
}
