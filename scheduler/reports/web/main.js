// Keeps the page up to date with the run in its address, or else with the newest.

const THEMES = ["auto", "light", "dark"];
const LIVE_PAUSE = 300;
const IDLE_PAUSE = 1000;

let view = null;
let wake = () => {};
let isPressing = false;

function draw() {
  if (!view?.run.info) return;
  drawSummary(view.run);
  view.graph.draw();
  drawTimeline(view.run);
  view.failures.draw();
  view.warnings.draw();
  refreshDialog();
}

/** Returns how long to wait before the next. */
async function refresh(known) {
  const runs = await source.runs();
  const id = embedded ? embedded.progress.run.id : location.hash.slice(1) || runs[0]?.id;
  const listing = JSON.stringify([id, runs]);
  if (listing !== known.listing) drawRuns(runs, id);
  known.listing = listing;
  if (id == null) {
    redraw(byId("summary"), html("h1", {}, "No runs yet"), html("p", {}, "Start one with schedctl submit, and it appears here."));
    return IDLE_PAUSE;
  }
  if (view?.run.id !== id) {
    const run = new Run(id);
    redraw(byId("summary"), html("h1", {}, `Run ${printable(id)}`));
    for (const part of ["graph", "timeline", "failures", "warnings"]) byId(`${part}-section`).hidden = true;
    document.title = "schedctl";
    view = { run, graph: new Graph(run), failures: new FailureList(run, "failures"),
      warnings: new FailureList(run, "warnings"), isWhole: false };
  }
  if (view.isWhole) return IDLE_PAUSE;
  const progress = await source.progress(id, view.run.after);
  view.run.add(progress);
  view.isWhole = view.run.isOver && !progress.more;
  if (view.isWhole) view.run.abandon();
  if (progress.more) drawSummary(view.run);
  else draw();
  return progress.more ? 0 : LIVE_PAUSE;
}

async function keepRefreshing() {
  const known = {};
  do {
    const hash = location.hash;
    let pause = IDLE_PAUSE;
    try {
      pause = isPressing ? LIVE_PAUSE : await refresh(known);
      byId("trouble").textContent = "";
    } catch (error) {
      byId("trouble").textContent = error instanceof RangeError ? error.message : "The daemon does not answer. Trying again…";
      if (embedded) throw error;
    }
    if (hash === location.hash) await new Promise((resolve) => { wake = resolve; setTimeout(resolve, pause); });
  } while (!embedded);
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  byId("theme").textContent = `Theme: ${theme}`;
}

byId("theme").addEventListener("click", () =>
  setTheme(THEMES[(THEMES.indexOf(document.documentElement.dataset.theme) + 1) % THEMES.length]));
byId("filter").addEventListener("input", () => view?.graph.draw());
// A redraw may have replaced the button that opened it.
byId("node").addEventListener("close", ({ target }) => {
  if (document.activeElement.matches("body, dialog *")) view.graph.elements.get(target.dataset.opener)?.focus();
});
// A redraw between the press and the release would swallow the click.
for (const type of ["pointerdown", "pointerup", "pointercancel", "contextmenu"]) {
  addEventListener(type, () => { isPressing = type === "pointerdown"; });
}
addEventListener("resize", draw);
addEventListener("hashchange", () => { byId("node").close(); wake(); });
setTheme("auto");
keepRefreshing();
