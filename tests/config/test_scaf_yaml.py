"""Projects of the Go tool scaf."""

from urllib.parse import urlsplit

import pytest

from tests.support.suites import ANY_PORT, ONE

NEO4J = "neo4j: {uri: 'bolt://h:1', username: neo, password: 0123/@, database: films}"


@pytest.mark.parametrize(
    ("config", "options", "uri"),
    [
        (NEO4J, {}, "bolt://neo:0123%2F%40@h:1/films"),
        (
            "dialect: cypher\nconnection: {uri: 'bolt://h', username: a, password: b}",
            {},
            "bolt://a:b@h",
        ),
        ("postgres: {uri: 'postgres://a:b@h/d'}\ngenerate: {lang: go}", {}, "postgres://a:b@h/d"),
        (
            "postgres: {host: '::1', port: 5, database: d, user: a, password: b, sslmode: disable}",
            {},
            "postgresql://a:b@[::1]:5/d?sslmode=disable",
        ),
        (
            NEO4J,
            {"environ": {"SCAF_URI": "bolt://other", "SCAF_PASS": "p"}},
            "bolt://neo:p@other/films",
        ),
        (
            NEO4J,
            {
                "uri": "bolt://x/y",
                "username": "u",
                "environ": {"SCAF_URI": "bolt://z", "SCAF_USER": "v"},
            },
            "bolt://u:0123%2F%40@x/y",
        ),
        (NEO4J, {"uri": "postgres://h/d"}, "postgres://h/d"),
        ("", {"uri": "sqlite:///a.db", "environ": {"SCAF_PASS": "p"}}, "sqlite:///a.db"),
    ],
)
def test_where_it_connects(project, config, options, uri):
    project.write(".scaf.yaml", config)
    loaded = project.load(ONE, **{"environ": {}} | options)
    assert ([database.target.uri for database in loaded.databases], loaded.warnings) == ([uri], ())


def test_a_config_toml_comes_first(project):
    project.write(".scaf.yaml", NEO4J)
    project.write("config.toml", "[schedctl]")
    assert project.load(ONE).databases[0].dialect.name == "sqlite"


@pytest.mark.parametrize(
    "config",
    [
        "neo4j: {password: hunter2, uri: [}",
        "neo4j:\n  password: *hunter2",
        "postgres: {password: a,hunter2, port: x}",
        "postgres:\n  pasword: hunter2\n  port: x",
    ],
)
def test_an_error_in_it_is_located_and_keeps_the_password(project, config):
    project.write(".scaf.yaml", config)
    done = project.cli("check")
    assert (done.code, ".scaf.yaml:" in done.err, "hunter2" in done.err) == (2, True, False)


def test_a_real_login_from_the_file_the_flags_and_the_environment(project, postgres):
    uri = urlsplit(postgres.new_database().uri)
    project.write("tests/s.scaf", ONE)
    where = f"host: {uri.hostname}, port: {uri.port}, database: {uri.path[1:]}"
    project.write(".scaf.yaml", f"postgres: {{{where}, user: {uri.username}, password: wrong}}")
    assert project.cli("test", cwd="tests").code == 3
    assert (
        "PASS  One/is one" in project.cli("test", "-v", "--password", uri.password, cwd="tests").out
    )
    project.write("config.toml", ANY_PORT)
    bare = f"postgres://{uri.hostname}:{uri.port}{uri.path}"
    done = project.cli(
        "submit",
        "-v",
        "--username",
        uri.username,
        env={"SCAF_URI": bare, "SCAF_PASS": uri.password},
    )
    assert (done.code, "on postgres" in done.out) == (0, True)
    assert uri.password not in project.cli("runs", "--password", uri.password).err
    stored = (
        path.read_bytes() for path in (project.root / ".schedctl").iterdir() if path.is_file()
    )
    assert not any(uri.password.encode() in data for data in stored)


def test_a_yaml_line_that_only_speaks_of_passing_is_shown_whole(project):
    project.write("s.scenario.yaml", "name: passes past dates: x")
    assert [error.excerpt for error in project.errors()] == ["name: passes past dates: x"]
