// How the whole project stands, which only the daemon can say.

const PROJECT_STATES = {
  invalid: "Does not load", failed: "Failing", unrun: "Not all run", empty: "No test passes", passed: "Passing",
};
const SUITE_ORDER = ["fail", "unrun", "pass", "skip"];
const SUITES_LISTED = 24;

/** The heading is always there. The rest gives way to a run that the reader has chosen. */
class ProjectView {
  constructor() {
    this.drawn = {};
    this.showsAllSuites = false;
  }

  draw(standing, { isHome, hasRuns }) {
    this.standing = standing;
    this.#drawHeading(isHome, hasRuns);
    byId("project-details").hidden = !isHome;
    if (this.#hasChanged("errors")) redraw(byId("load-errors"), standing.errors.map(loadError));
    if (this.#hasChanged("failures")) this.#drawFailures();
    if (this.#hasChanged("suites")) this.#drawSuites();
    const { failed, errors, setup_errors: broken } = standing.counts;
    const unlisted = failed + errors + broken - standing.failures.length;
    byId("standing-rest").textContent = unlisted > 0 ? `${number(unlisted)} more are not listed; schedctl test --failed -v prints them all.` : "";
  }

  /** What it last said may no longer be true. */
  drawUnknown() {
    document.title = "? schedctl";
    byId("project-details").hidden = true;
    redraw(byId("project"), html("h1", {}, html("span", { class: "badge" }, "Unknown")));
    this.drawn.heading = null;
  }

  #hasChanged(part, value = this.standing[part]) {
    const before = this.drawn[part];
    this.drawn[part] = JSON.stringify(value);
    return this.drawn[part] !== before;
  }

  #drawHeading(isHome, hasRuns) {
    const { state, counts, tally, errorCount } = this.standing;
    if (!this.#hasChanged("heading", [state, tally, errorCount, isHome, hasRuns])) return;
    const badge = hasRuns || state === "invalid" ? PROJECT_STATES[state] : "No runs yet";
    const headline = errorCount ? plural(errorCount, "error") : `all ${plural(counts.total, "test")}: ${tally}`;
    const block = { waiting: counts.unrun, counts: { pass: counts.passed, fail: counts.failed + counts.errors, skip: counts.skipped } };
    document.title = `${MARKS[state]} ${badge} · schedctl`;
    redraw(byId("project"),
      html("h1", { class: state }, html("span", { class: "badge" }, badge), " ", headline),
      state === "unrun" && html("p", { class: "dim" }, "Some tests are new or have changed. schedctl submit --changed runs them."),
      !isHome && html("p", {}, html("a", { href: "#" }, "See how the whole project stands")),
      !errorCount && counts.total > 0 && meter(block));
  }

  #drawFailures() {
    const run = new Run("");
    run.add({ run: { state: "failed" }, outline: { parts: [] }, nodes: this.standing.failures, notes: [] });
    new FailureList(run, "failures", "standing").draw();
  }

  #drawSuites() {
    const suites = this.standing.suites.toSorted((a, b) => SUITE_ORDER.indexOf(a[2]) - SUITE_ORDER.indexOf(b[2]));
    const shown = this.showsAllSuites ? suites : suites.slice(0, SUITES_LISTED);
    const hasSeveralDatabases = new Set(suites.map(([, database]) => database)).size > 1;
    const onclick = () => { this.showsAllSuites = true; this.#drawSuites(); };
    byId("suites-section").hidden = !suites.length;
    redraw(byId("suites"),
      shown.map(([suite, database, status, tally]) =>
        html("span", { class: `node ${status}`, title: printable(`${suite} on ${database}: ${tally}`) }, mark(status),
          html("span", { class: "name" }, printable(hasSeveralDatabases ? `${suite} on ${database}` : suite)))),
      suites.length > shown.length && html("button", { class: "node skip", onclick }, `${number(suites.length - shown.length)} more`));
  }
}

function loadError({ place, message, hint, before, after }) {
  return html("div", { class: "load-error panel invalid" },
    html("p", {}, html("strong", {}, message), " ", html("span", { class: "dim" }, place)),
    (before || after) && html("pre", {}, before, html("span", { class: "red" }, after)),
    hint && html("p", { class: "dim" }, `hint: ${hint}`));
}
