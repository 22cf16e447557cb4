"""The docs' examples run, and their links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import types
from pathlib import Path

import pytest

from scheduler.cli.commands import parser_of
from scheduler.config.project import find_project
from scheduler.config.settings import Config
from scheduler.suites import formats
from tests.support import need_tool
from tests.support.project import COMMAND, ROOT
from tests.support.suites import ANY_PORT, ONE

README = ROOT / "README.md"
PAGES = [
    README,
    ROOT / "CONTRIBUTING.md",
    ROOT / "benchmarks/README.md",
    ROOT / "plans/contract/README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]


def examples(language, *pages):
    return [
        code
        for page in pages
        for code in re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text())
    ]


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
def test_the_suites_pass(project, dialect):
    suites = examples("scaf", *PAGES[1:])
    project.write("db/pots.sql", examples("sql", ROOT / "docs/guides/query-files.md")[0])
    assert len(suites) >= 2
    assert all(project.run(suite, dialect=dialect).summary.ok for suite in suites)


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
def test_the_scenario_passes(project, dialect):
    project.write(
        "doc.scenario.yaml", examples("yaml", ROOT / "docs/reference/scenario-format.md")[0]
    )
    assert project.run(dialect=dialect).summary.passed == 1


def shell(project, script):
    path = f"{Path(COMMAND).parent}:{os.environ['PATH']}"
    command = ["sh", "-ec", script]
    return subprocess.run(
        command, cwd=project.root, env={"PATH": path}, capture_output=True, text=True
    )


def test_the_tutorial_prints_what_it_shows(project):
    blocks, output = (
        re.findall(r"(?s)```(sh|text)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text()),
        "",
    )
    for language, block in blocks:
        if language == "sh":
            done = shell(project, block)
            assert done.returncode == 0, done
            output = done.stdout
        else:
            assert all(line in output for line in block.splitlines()), output
    assert output.endswith("caught\n")


def test_the_warning_in_the_guide_to_strict_mode_is_real(project):
    page = ROOT / "docs/guides/strict.md"
    project.write("suite.scaf", examples("scaf", page)[0])
    assert examples("text", page)[0] in project.cli("test").out


def test_the_readmes_failure_is_real(project):
    project.write("suite.scaf", examples("scaf", README)[0])
    assert examples("text", README)[0] in project.cli("test", "suite.scaf").out


@pytest.mark.parametrize(
    ("page", "count"),
    [("guides/scaling.md", 2), ("guides/daemon.md", 1), ("reference/http-api.md", 1)],
)
def test_the_commands_work(project, page, count):
    """On the shop, with a daemon up."""
    need_tool("curl")
    shutil.copytree(ROOT / "plans/shop", project.root / "plans/shop")
    project.write("config.toml", ANY_PORT)
    socket = project.daemon().status["socket"]
    for script in examples("sh", ROOT / "docs" / page)[:count]:
        done = shell(project, script.replace(".schedctl/daemon.sock", socket))
        assert (done.returncode, "passed in" in done.stdout or '"queued"' in done.stdout) == (
            0,
            True,
        ), done


def test_every_command_in_the_docs_parses():
    """This covers those that need a cluster or a server of the reader's."""
    lines = [
        line
        for code in examples("sh", *PAGES)
        for line in code.splitlines()
        if line.startswith("schedctl ")
    ]
    assert len(lines) > 15
    for line in lines:
        _, name, *arguments = shlex.split(re.split(r"[>|#]", line)[0])
        parser_of(name).parse_intermixed_args(arguments)


@pytest.mark.parametrize(
    "text", [text for text in examples("toml", *PAGES) if "entry-points" not in text]
)
def test_each_config_is_used_as_it_stands(project, text):
    project.write("config.toml", text)
    config = Config(find_project(str(project.root)), {})
    assert config.project.config_file
    assert config.settings.database or not config.databases


def test_the_services_example_is_a_config(project):
    project.write("config.toml", examples("toml", ROOT / "docs/guides/services.md")[0])
    assert set(project.load(f'@services("api")\n{ONE}').suites[0].suite.services) == {
        "api",
        "queue",
    }


def test_the_scaf_config_loads(project):
    project.write(".scaf.yaml", examples("yaml", ROOT / "docs/guides/migrating-from-scaf.md")[0])
    assert project.load(ONE, environ={}).databases[0].target.uri.endswith(":7687/films")


def test_the_baseline_walk_gives_what_the_page_shows(project):
    page = ROOT / "docs/guides/baselines.md"
    shutil.copytree(ROOT / "plans", project.root / "plans")
    shutil.copy(ROOT / "config.toml", project.root)
    done = shell(project, examples("sh", page)[0])
    shown = page.read_text().partition("exits with 1:")[2].split("```")[1]
    assert done.returncode == 1
    assert all(
        line.partition(" against")[0] in done.stdout
        for line in shown.replace("...", "").splitlines()
    )


def test_the_python_example_runs():
    (program,) = examples("python", ROOT / "docs/reference/python-api.md")
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0


def test_the_example_dialect_works_as_a_plugin(project):
    page = ROOT / "docs/extending/dialects.md"
    project.write("site/schedctl_echo.py", examples("python", page)[0])
    project.write("site/echo-1.dist-info/METADATA", "Name: echo\nVersion: 1\n")
    project.write(
        "site/echo-1.dist-info/entry_points.txt", "[schedctl.dialects]\necho = schedctl_echo:Echo\n"
    )
    project.write("s.scaf", 'query Q `say $a`\nQ { test "t" { $a: 1  a: 1 } }')
    done = project.cli(
        "test",
        "--dialect",
        "echo",
        "--strategy",
        "none",
        env={"PYTHONPATH": str(project.root / "site")},
    )
    assert done.code == 0, done


def test_the_example_suite_format_works(project, monkeypatch):
    page = ROOT / "docs/extending/suite-formats.md"
    reader, entry = examples("python", page)
    module = types.ModuleType("truths")
    exec(reader, vars(module))
    monkeypatch.setitem(sys.modules, "truths", module)
    added = eval(entry, vars(formats))._replace(reader="truths:TruthsFile")
    monkeypatch.setattr(formats, "FORMATS", (*formats.FORMATS, added))
    project.write("a.truths", examples("text", page)[0] + "SELECT 0 AS ok\n")
    assert project.run().verdicts == {"truth 1": "pass", "truth 2": "pass", "truth 3": "fail"}


def test_the_service_suite_loads(project):
    listing, suite = examples("yaml", ROOT / "docs/reference/e2e-format.md")
    project.write("e2e.yaml", listing)
    project.write("health.yaml", suite)
    assert project.plan().total == 1


def test_the_files_that_the_guide_to_expectations_names_exist():
    paths = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs/extending/expectations.md").read_text())
    assert len(paths) > 10
    assert [
        p for p in paths if not (ROOT / p).exists() and not (ROOT / "scheduler" / p).exists()
    ] == []


def test_the_index_lists_every_page():
    index = ROOT / "docs/index.md"
    listed = {index.parent / path for path in re.findall(r"\]\((.*?)\)", index.read_text())}
    assert listed | {index} == set(index.parent.rglob("*.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
