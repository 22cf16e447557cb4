// Keeps the page up to date with the project, and with the run in its address or else the newest.

const THEMES = ["auto", "light", "dark"];
const LIVE_PAUSE = 300;
const IDLE_PAUSE = 1000;

const isHome = () => !embedded && !location.hash.slice(1);
const project = new ProjectView();

let view = null;
let wake = () => {};
let isPressing = false;

function draw() {
  if (!view?.run.info) return;
  drawSummary(view.run, isHome());
  view.graph.draw();
  drawTimeline(view.run);
  view.failures.draw();
  if (isHome()) byId("failures-section").hidden = true; // they are among the project's
  view.warnings.draw();
  refreshDialog();
}

/** Returns how long to wait before the next. */
async function refresh(known) {
  const runs = await source.runs();
  const id = embedded ? embedded.progress.run.id : location.hash.slice(1) || runs[0]?.id;
  const listing = JSON.stringify([id, runs]);
  if (listing !== known.listing) drawRuns(runs, id);
  // The daemon reads every suite to answer this, so it is not asked for each batch of a run's events.
  if (!embedded && (listing !== known.listing || known.isHome !== isHome() || Date.now() - known.asked >= IDLE_PAUSE)) {
    const standing = await source.standing().catch((error) => { project.drawUnknown(); throw error; });
    project.draw(standing, { isHome: isHome(), hasRuns: runs.length > 0 });
    known.asked = Date.now();
  }
  if (view?.run.id !== id || known.isHome !== isHome()) {
    const run = new Run(id);
    redraw(byId("summary"), id != null && html("h2", {}, `Run ${printable(id)}`));
    for (const part of ["graph", "timeline", "failures", "warnings"]) byId(`${part}-section`).hidden = true;
    view = { run, graph: new Graph(run), failures: new FailureList(run, "failures"),
      warnings: new FailureList(run, "warnings"), isWhole: id == null };
  }
  Object.assign(known, { listing, isHome: isHome() });
  if (view.isWhole) return IDLE_PAUSE;
  const progress = await source.progress(id, view.run.after);
  view.run.add(progress);
  view.isWhole = view.run.isOver && !progress.more;
  if (view.isWhole) view.run.abandon();
  if (progress.more) drawSummary(view.run, isHome());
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
      if (!(error instanceof RangeError)) project.drawUnknown();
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
