"""`--format tui` on a terminal, as an emulator shows it."""

import re
import signal

import pytest

from tests.support import wait_for
from tests.support.suites import ANY_PORT, HANGS, MIXED, ONE
from tests.support.terminal import Terminal


@pytest.mark.parametrize("command", ["test", "submit"])
def test_the_tree_is_live_and_only_the_summary_stays(project, command):
    project.write("config.toml", ANY_PORT)
    project.write("a.scaf", MIXED.replace("wrong", "wrong \\x1b[2J[red]"))
    project.write("b.scaf", HANGS)
    project.write("c.scaf", ONE)
    with Terminal(project, command, "--format", "tui") as terminal:
        terminal.until(
            "✗ wrong \\u001b[2J[red]",
            "x: expected 2, got 1",
            "▸ hangs",
            "· c.scaf on sqlite  0/1",
            " 4/7 ",
            "left",
        )
        terminal.process.send_signal(signal.SIGINT)
        left = terminal.ended()
    assert left.splitlines()[:3] == [
        "✗ a.scaf on sqlite  1 passed, 1 failed, 1 skipped",
        "⊘ b.scaf on sqlite  1 passed, 2 skipped",
        "⊘ c.scaf on sqlite  1 skipped",
    ]
    assert (left.count("x: expected 2, got 1"), "━" in left, "hangs" in left) == (1, False, False)
    assert left.splitlines()[-1].startswith("INTERRUPTED: 2 passed, 1 failed, 4 skipped")
    assert not terminal.screen.cursor.hidden


def test_a_frame_fits_a_small_terminal_and_output_does_not_grow_with_the_tests(project):
    for number in range(40):
        cases = ", ".join(["{n: 1}"] * 250)
        project.write(
            f"{number}.scaf", f'query Q `SELECT 1 AS n`\nQ {{ test "t" {{ cases [{cases}] }} }}'
        )
    with Terminal(project, "test", "--format", "tui", rows=8, columns=40) as terminal:
        assert re.fullmatch(r"ok: 10,000 passed in [^✓▸·]*", terminal.ended())
    assert terminal.received < 10_000 * 20


def test_in_a_pipe_it_is_plain_text(project):
    project.write("s.scaf", MIXED)
    done = project.cli("test", "--format", "tui")
    assert (done.code, done.out.splitlines()[0], "\x1b" in done.out) == (1, ".FS", False)


def test_watch_uses_it_on_a_terminal(project):
    project.write("s.scaf", ONE)
    with Terminal(project, "watch") as terminal:
        terminal.until("✓ s.scaf on sqlite  1 passed", "watching")
        project.write("s.scaf", ONE.replace("n: 1", "n: 2"))
        terminal.until("✗ s.scaf on sqlite  1 failed", "all 1 test: 0 passed, 1 failed")
        terminal.type("q")
        terminal.ended()
    assert terminal.process.returncode == 0


def test_a_long_wait_says_what_it_is_for(project):
    project.write(
        "config.toml",
        '[schedctl]\n[services.slow]\ncommand = ["sleep", "600"]\nhealth = {command = ["test", "-e", "ready"]}',
    )
    project.write("s.scaf", f'@services("slow")\n{ONE}')
    with Terminal(project, "test", "--format", "tui") as terminal:
        terminal.until("note: waiting for the service slow to be healthy", "▸ setup of slow")
        project.write("ready", "")
        assert "ok: 1 passed" in terminal.ended()


def test_a_frame_is_erased_from_its_top_so_that_a_resize_leaves_nothing(project):
    project.write("a long name " * 6 + ".scaf", HANGS)
    with Terminal(project, "test", "--format", "tui") as terminal:
        terminal.until("▸ hangs")
        wait_for(lambda: terminal.text() and terminal.screen.cursor.y == 0)
        # As a terminal that wraps its lines anew would leave one.
        terminal.screen.buffer[20][0] = terminal.screen.default_char._replace(data="§")
        terminal.resize(columns=30)
        wait_for(lambda: "§" not in (text := terminal.text()) and "…" in text)


def test_many_failures_are_cut_to_the_first_and_a_count(project):
    cases = ", ".join(["{n: 2}"] * 300)
    project.write("s.scaf", f'query Q `SELECT 1 AS n`\nQ {{ test "t" {{ cases [{cases}] }} }}')
    done = project.cli("test")
    assert (done.out.count("expected 2, got 1"), "and 275 more" in done.out) == (25, True)
    assert project.cli("show", "last", "-v").out.count("expected 2, got 1") == 300


@pytest.mark.parametrize(
    ("use", "message"),
    [
        ('One { setup lib.Add() test "t" { n: 1 } }', "no such table"),
        ('One { test "t" { setup lib.Add() n: 1 } }', "no such table"),
        ("setup lib.Gone()", "no query named 'Gone'"),
    ],
)
def test_a_broken_fixture_is_reported_once(project, use, message):
    project.write("lib.scaf", "query Add `INSERT INTO missing VALUES (1)`")
    for number in range(6):
        project.write(f"{number}.scaf", f'import "./lib"\n{ONE}{use}')
    done = project.cli("test")
    assert (done.out + done.err).count(message) == 1
    assert "5 more" in done.out + done.err
