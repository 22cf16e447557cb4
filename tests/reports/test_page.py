"""The web page in a real Chromium."""

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from scheduler.config.project import find_project
from scheduler.events import Event, empty_summary
from scheduler.events.outline import Outline
from scheduler.workflows.web_data import page_of
from tests.support import need_tool
from tests.support.project import read_until
from tests.support.suites import ANY_PORT, HANGS, ONE

HOSTILE = "</script><img src=x onerror=alert(1)>"
SUITE = f"""
query Q `SELECT 9007199254740993 AS n, '{HOSTILE}' AS s`
Q {{
  test "{HOSTILE}" {{ rows [{{n: 9007199254740992, s: "{HOSTILE}"}}] }}
  group "broken" {{ setup `nonsense`  test "waits" {{ n: 1 }} }}
  group "fine" {{ {" ".join(f'test "t{n}" {{ n: 9007199254740993 }}' for n in range(30))} }}
  @needs("Q/broken") test "later" {{ n: 1 }}
}}"""


@pytest.fixture(scope="module")
def browser():
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        expect.set_options(timeout=60_000)
        yield playwright.chromium.launch(executable_path=need_tool("chromium"), args=quiet)


@pytest.fixture
def page(browser, project):
    """It fails the test on any script error, breach of the page's policy, or dialog."""
    project.write("config.toml", ANY_PORT)
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on(
        "console",
        lambda message: "Content Security" in message.text and faults.append(message.text),
    )
    yield page
    page.close()
    assert not faults


@pytest.fixture
def report(page, project):
    """The file of a second run."""
    project.write("s.scaf", SUITE)
    project.cli("test", "--run", "t1$")
    assert project.cli("test", "--html", "out/run.html").code == 1
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url := (project.root / "out/run.html").as_uri())
    yield page
    assert requests == [url]


def test_a_file_shows_failures_exactly_and_as_text(report):
    expect(report.locator("h1")).to_contain_text("30 passed, 1 failed, 2 skipped")
    failure = report.locator(".failure").first
    expect(failure.locator("summary")).to_contain_text(HOSTILE)
    expect(failure.locator("pre .red").last).to_have_text("9007199254740993 *")
    expect(report.locator("img")).to_have_count(0)
    expect(report.locator("#runs li")).to_have_count(2)
    expect(report.locator("#timeline")).to_contain_text("worker 1")


def test_the_graph_shows_which_setup_blocked_what(report):
    expect(report.locator("#graph .node.blocked .name")).to_have_text(["later", "waits"])
    expect(report.locator("#graph path.cut")).to_have_count(2)
    report.locator("#graph").get_by_role("button", name="later").click()
    report.get_by_role("button", name="See setup of Q/broken").click()
    expect(report.get_by_role("dialog")).to_contain_text("2 tests skipped because of this")


def test_the_keyboard_unfolds_a_block_and_reaches_a_tests_history(report):
    def tab_to(name):
        for _ in range(30):
            report.keyboard.press("Tab")
            if report.locator(":focus").inner_text().split()[-1:] == [name]:
                return
        pytest.fail(f"{name} cannot be reached")

    expect(report.locator("#graph").get_by_role("button", name="t1")).to_have_count(0)
    tab_to("fine")
    report.keyboard.press("Enter")
    expect(report.locator(":focus")).to_have_attribute("aria-expanded", "true")
    tab_to("t1")
    report.keyboard.press("Enter")
    expect(report.get_by_role("dialog")).to_contain_text("Failed in 0 of its last 2 runs")
    report.keyboard.press("Escape")
    expect(report.locator(":focus")).to_contain_text("t1")
    report.get_by_label("Find a test").fill("t29")
    expect(report.locator("#graph .node.pass .name")).to_have_text(["t29"])


def test_light_and_dark(report):
    def brightness():
        return int(
            report.evaluate("getComputedStyle(document.body).backgroundColor")[4:].split(",")[0]
        )

    report.emulate_media(color_scheme="dark")
    assert brightness() < 50
    report.get_by_role("button", name="Theme").click()
    assert brightness() > 200


def test_a_run_that_never_began_has_a_page_that_says_why(page, project):
    project.write("s.scaf", "Nowhere {}")
    assert project.cli("submit", "--html", "run.html").code == 2
    page.goto((project.root / "run.html").as_uri())
    expect(page.locator("#summary")).to_contain_text("s.scaf:1:1: error: no query named 'Nowhere'")


def test_the_daemons_page_follows_runs_as_they_go(page, project):
    project.write("hangs.scaf", HANGS)
    project.write("one.scaf", ONE)
    page.goto(project.daemon().status["url"])
    expect(page.locator("h1")).to_contain_text("No runs yet")
    project.cli("submit", "hangs.scaf", "--detach")
    expect(page.locator("#graph .node.running")).to_contain_text("hangs")
    expect(page.locator("#graph .node.waiting")).to_have_text("1 test to come")
    page.locator("#graph .node.running").click()
    project.cli("cancel", "last")
    expect(page.get_by_role("dialog")).to_contain_text("the run was interrupted")
    page.keyboard.press("Escape")
    expect(page.locator("#summary h2")).to_contain_text("run: interrupted")
    expect(page.locator("#graph .card").first).to_have_class("card unrun")
    project.cli("test", "one.scaf")
    expect(page.locator("#summary h2")).to_have_text("Latest run: passed · 1 passed")
    page.locator("#runs a").last.click()
    expect(page.locator("#summary h2")).to_contain_text("run: interrupted")
    page.evaluate("location.hash = 'nope'")
    expect(page.get_by_role("alert")).to_have_text("there is no such run")
    expect(page.locator("#graph")).to_be_hidden()


def test_a_killed_run_is_not_green(page, project):
    project.write("s.scaf", HANGS)
    daemon = project.daemon()
    process = project.start("test", "--fail-fast")
    page.goto(daemon.status["url"])
    expect(page.locator("#graph .node.running")).to_contain_text("hangs")
    process.kill()
    expect(page.locator("#summary h2")).to_contain_text("run: interrupted")
    expect(page.locator("#graph .card:not(.unrun)")).to_have_count(0)


def test_under_watch_the_file_has_the_whole_projects_standing(page, project):
    def shown_after(words):
        read_until(watch, lambda event: words in event.get("message", ""))
        page.goto((project.root / "run.html").as_uri())
        return page.locator("h1")

    project.write("bad.scaf", ONE.replace("n: 1", "n: 2"))
    watch = project.start("watch", "--format", "json", "--html", "run.html")
    expect(shown_after("all 1 test")).to_have_text("Failed 0 passed, 1 failed")
    project.write("good.scaf", ONE)
    expect(shown_after("all 2 tests")).to_have_text("Failed 1 passed, 1 failed")
    expect(page.locator(".failure")).to_contain_text("bad.scaf")
    project.write("good.scaf", "oops {")
    expect(shown_after("nothing runs")).to_contain_text("Invalid")


def test_a_report_does_not_overwrite_a_suite(project):
    path = project.write("s.scaf", ONE)
    for flags in (["--html", "s.scaf"], ["--junit", "s.scaf"], ["--html", "x", "--junit", "x"]):
        assert (project.cli("test", *flags).code, path.read_text()) == (2, ONE)


def test_with_a_token_the_browser_asks_for_it(browser, project):
    project.write("config.toml", ANY_PORT + 'token = "s3cret"')
    url = project.daemon().status["url"]
    for auth in (None, ("s3cret", "wrong")):
        assert httpx.get(f"{url}/ui/runs", auth=auth, trust_env=False).status_code == 401
    with browser.new_context(http_credentials={"username": "any", "password": "s3cret"}) as context:
        (page := context.new_page()).goto(url)
        expect(page.locator("h1")).to_contain_text("No runs yet")


def test_files_hang_from_their_shared_setup_and_its_failure_is_listed_once(page, project):
    for name in "abc":
        project.write(f"{name}.scaf", f"{ONE} setup {{ `nonsense` `SELECT '{name}'` }}")
    project.write("d.scaf", ONE)
    assert project.cli("test", "--html", "run.html").code == 1
    page.goto((project.root / "run.html").as_uri())
    shared = page.locator(".canvas > .block").first
    expect(shared.locator(".card.fail").first).to_contain_text("shared setup 1 step from a.scaf:3")
    expect(shared.locator("> .inside > .block")).to_have_count(3)
    expect(page.locator(".failure")).to_have_count(1)
    expect(page.locator(".failure")).to_contain_text("The same step fails in 2 more files.")
    expect(page.locator(".failure")).to_contain_text("3 tests skipped")


def test_the_daemons_page_is_green_only_while_the_whole_project_passes(page, project):
    heading = page.locator("h1")
    project.write("a.scaf", ONE.replace("n: 1", "n: 2"))
    project.write("b.scaf", ONE)
    project.cli("test")
    project.cli("test", "b.scaf")
    page.goto(project.daemon().status["url"])
    expect(heading).to_have_text("Failing all 2 tests: 1 passed, 1 failed")
    failure = page.locator("#standing .failure")
    expect(failure).to_contain_text("n: expected 2, got 1")
    expect(page.locator("#graph")).to_contain_text("b.scaf")
    assert failure.bounding_box()["y"] < page.locator("#graph").bounding_box()["y"]
    page.locator("#runs a").first.click()
    expect(page.locator("#summary h2")).to_contain_text("This run: passed")
    expect(heading).to_have_class("failed")
    page.get_by_role("link", name="whole project").click()
    project.write("a.scaf", ONE)
    project.cli("test", "a.scaf")
    expect(heading).to_have_class("passed")
    project.write("b.scaf", f"oops {HOSTILE}")
    expect(heading).to_contain_text("Does not load")
    expect(page.locator(".load-error")).to_contain_text(HOSTILE)
    project.write("b.scaf", ONE.replace("n: 1", "n: 2"))
    expect(heading).to_have_text("Not all run all 2 tests: 1 passed, 1 not run")
    project.write("b.scaf", ONE)
    expect(heading).to_have_class("passed")
    project.cli("daemon", "stop")
    expect(heading).to_have_text("Unknown")


def test_a_tests_bar_is_as_long_as_the_test_and_not_the_wait_for_its_batch(page, project, warm):
    def event(action, name, time, **rest):
        stamp = f"2024-01-01T00:00:00.{time:03}000Z"
        return Event(action, stamp, "test", name, "s.scaf", (name,), 1, "sqlite", **rest)

    events = [event("run", "quick", 0), event("pass", "quick", 100, elapsed=0.001)]
    events += [event("run", "slow", 100), event("pass", "slow", 200, elapsed=0.1)]
    html = warm[0].call(
        page_of, find_project(str(project.root)), Outline(), events, empty_summary("", "passed")
    )
    page.goto(project.write("run.html", html.encode()).as_uri())
    quick, slow = (
        float(bar.get_attribute("width")) for bar in page.locator("#timeline rect").all()
    )
    assert slow / quick == pytest.approx(100, rel=0.3)
