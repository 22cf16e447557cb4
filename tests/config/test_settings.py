import re
import tomllib

import msgspec
import pytest

from scheduler.config.options import Options
from scheduler.config.project import find_project
from scheduler.config.settings import (
    Config,
    DatabaseSettings,
    HealthSettings,
    Retry,
    ServiceSettings,
    Tables,
)
from scheduler.planning.loader import Loader
from tests.support.project import ROOT
from tests.support.suites import ONE


def test_the_config_is_found_above_and_only_if_it_is_ours(project):
    project.write("config.toml", "[schedctl]")
    project.write("site/config.toml", "title = 'someone else [schedctl]'")
    assert find_project(str(project.root / "site")).root == project.root


def test_the_example_config_shows_every_setting():
    text = (ROOT / "config.toml").read_text()
    tables = [
        field.type
        for field in msgspec.structs.fields(Tables)
        if field.name not in ("databases", "services")
    ]
    names = {
        name
        for table in (*tables, DatabaseSettings, ServiceSettings, HealthSettings, Retry)
        for name in table.__struct_fields__
    }
    assert names <= set(re.findall(r"(\w+) = ", text))
    assert Config(find_project(str(ROOT)), {}).limits == Tables().limits
    assert tomllib.loads(text)["schedctl"]["suites"] == ["plans"]


def test_variables_are_read_from_the_environment_when_they_are_needed(project):
    project.write(
        "config.toml",
        """
        [schedctl]
        parallel = "${JOBS:-2}"
        timeout = "${LIMIT}"
        [databases.ci]
        dialect = "postgres"
        uri = "${UNSET}"
        """,
    )
    settings = project.load(ONE, environ={"LIMIT": "1m30s"}).config.settings
    assert (settings.parallel, settings.timeout) == (2, 90)
    (error,) = project.errors(ONE, environ={"LIMIT": "1s"}, databases=("ci",))
    assert (error.line, error.message) == (7, "the environment variable UNSET is not set")


def test_every_fault_is_listed_at_its_line(project):
    project.write(
        "config.toml",
        """\
        [schedctl]
        paralel = 2
        timeout = 30
        retry = { max_attempts = 11 }
        database = "locl"
        [databases.local]
        strategy = "savepoints"
        [deamon]
        """,
    )
    assert [(e.line, e.hint) for e in project.errors(ONE)] == [
        (2, "did you mean 'parallel'?"),
        (3, 'write a number and a unit, such as "500ms", "2s" or "1m30s"'),
        (4, "it must be int <= 10"),
        (5, "did you mean 'local'?"),
        (7, "did you mean 'savepoint'?"),
        (8, "did you mean 'daemon'?"),
    ]


@pytest.mark.parametrize(
    "line",
    [
        'uri = "postgres://u:hunter2@h/db',
        'password = "hunter2"',
        'uri = "postgres://u:hunter2@x@h/db"',
        'uri = "x://u:hunter2@h"',
    ],
)
def test_an_error_does_not_quote_a_password(project, line):
    project.write("config.toml", f'[schedctl]\ndatabase = "a"\n[databases.a]\n{line}\n')
    (error,) = project.errors(ONE)
    assert error.line == 4
    assert "hunter2" not in repr(error)


@pytest.mark.parametrize(
    ("backoff", "waits"), [("fixed", [1, 1, 1]), ("linear", [1, 2, 3]), ("exponential", [1, 3, 9])]
)
def test_backoff(backoff, waits):
    assert [Retry(4, 1, backoff, 3).wait_after(attempt) for attempt in (1, 2, 3)] == waits


@pytest.mark.parametrize(
    ("text", "is_meant_for_us"),
    [
        ('[databases.app]\n# ours\ndialect = "postgres"', True),
        ('[services.api]\ncommand = ["true"]', True),
        ('[services.api]\r\nwatch = ["app.py"]\r\ncommand = ["true"]', True),
        ("[services.disqus]\nshortname = 'x'\n[build]\ncommand = 'hugo'", False),
        ("[db]\nport = 54322", False),
    ],
)
def test_a_config_that_lacks_only_our_table_gets_a_warning(project, text, is_meant_for_us):
    project.write("config.toml", text)
    project.write("s.scaf", ONE)
    for command in ("test", "init"):
        assert ("no [schedctl] table" in project.cli(command).err) == is_meant_for_us


@pytest.mark.parametrize(
    ("name", "text"), [("config.toml", "[schedctl]"), ("app/.scaf.yaml", "dialect: postgres")]
)
def test_that_warning_also_comes_when_another_config_is_used_instead(project, name, text):
    project.write(name, text)
    project.write("app/config.toml", '[databases.app]\ndialect = "postgres"')
    project.write("app/s.scaf", ONE)
    (warning,) = Loader().load(Options(folder=str(project.root / "app"))).warnings
    assert "config.toml is not used" in warning.message
