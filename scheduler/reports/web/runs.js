// The stored runs with their trend, and the heading of the one that is shown.

function drawRuns(runs, current) {
  const scrolled = byId("runs").querySelector("ol")?.scrollTop ?? 0;
  const list = html("ol", { class: "panel" }, runs.map((run) => runItem(run, run.id === current)));
  redraw(byId("runs"), runs.length ? [trend(runs, current), list] : html("p", { class: "dim" }, "None yet"));
  list.scrollTop = scrolled;
}

function runItem(run, isCurrent) {
  const href = source.linkTo(run.id);
  const facts = [moment(run.created), run.elapsed != null && duration(run.elapsed)];
  return html("li", {}, html(href ? "a" : "div",
    { class: `run ${run.state}`, href, "data-key": run.id, title: `run ${run.id}`, "aria-current": isCurrent && "true" },
    mark(run.state),
    html("span", {}, run.total ? run.tally : run.state, html("small", { class: "dim" }, facts.filter(Boolean).join(" · ")))));
}

/** A bar for each run, oldest first, as high as the run was long. */
function trend(runs, current) {
  const [width, height] = [272, 56];
  const longest = Math.max(...runs.map((run) => run.elapsed ?? 0), 1e-9);
  const step = Math.min(16, width / runs.length);
  const passed = runs.filter((run) => run.state === "passed").length;
  const caption = `${number(passed)} of ${plural(runs.length, "run")} passed; the longest took ${duration(longest)}`;
  const bars = runs.toReversed().map((run, index) => {
    const size = Math.max(4, ((height - 2) * (run.elapsed ?? 0)) / longest);
    return svg("rect", { class: `${run.state} ${run.id === current ? "current" : ""}`, x: 1 + index * step,
      y: height - 1 - size, width: step * 0.75, height: size, rx: 1 }, svg("title", {}, `${run.id}: ${run.tally ?? run.state}`));
  });
  return [svg("svg", { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", role: "img", "aria-label": "Trend" }, bars),
    html("p", { class: "dim" }, html("small", {}, caption))];
}

/** Under the daemon, the page's heading and its colour are the project's, and not one run's. */
function drawSummary(run, isLatest) {
  const { info, root } = run;
  const done = root.begun - root.counts.running;
  const headline = info.total ? info.tally : run.isOver || !root.total ? "" : `${number(done)} of ${plural(root.total, "test")}`;
  const facts = [info.id && `run ${info.id}`, info.source && `by ${info.source}`, moment(info.created),
    info.elapsed > 0 && duration(info.elapsed)];
  const state = info.isUpdated ? "Updated" : info.state[0].toUpperCase() + info.state.slice(1);
  if (embedded) document.title = `${MARKS[info.state]} ${headline || state} · schedctl`;
  redraw(byId("summary"),
    embedded
      ? html("h1", { class: info.state }, html("span", { class: "badge" }, state), " ", headline)
      : html("h2", {}, [`${isLatest ? "Latest run" : "This run"}: ${state.toLowerCase()}`, headline].filter(Boolean).join(" · ")),
    html("p", { class: "dim" }, facts.filter(Boolean).join(" · ")),
    (info.why ?? []).map((line) => html("p", { class: "error toned" }, line)),
    run.notes.filter((line) => !((run.isOver || root.begun) && line.startsWith("waiting for "))).slice(-10)
      .map((line) => html("p", { class: "dim" }, line)),
    root.total > 0 && !(isLatest && run.isOver) && meter(root));
}
