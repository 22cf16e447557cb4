"""`--format tui` on a terminal, as an emulator shows it."""

import re
import signal

import pytest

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
