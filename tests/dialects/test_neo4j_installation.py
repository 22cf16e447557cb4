"""Finding Java and Neo4j, and fetching it. Scripts stand in for Java and Maven, so that they can fail."""

import os
import signal

import psutil
import pytest

from dialects.neo4j.installation import DEFAULT_VERSION, choose
from tests.support import wait_for, wait_until_gone
from tests.support.neo4j import config_with

SUITE = 'query Q `RETURN 1 AS n`\nQ { test "t" { n: 1 } }'
# What these fetch is no server, so a run that gets this far says so.
FETCHED = "is not the jar of a Neo4j server"
FETCHES = f"mkdir jars; echo > jars/neo4j-{DEFAULT_VERSION}.jar"


class Machine:
    """A project that names the private server, and the only tools that its runs can find."""

    def __init__(self, project):
        self.project = project
        self.cache = project.root / "cache/schedctl/neo4j"
        self.environ = {
            "PATH": str(project.root / "bin"),
            "XDG_CACHE_HOME": str(project.root / "cache"),
            "JAVA_HOME": self.java(21),
            "NEO4J_HOME": "",
        }
        project.write("s.scaf", SUITE)
        self.use("neo4j")

    def use(self, server):
        self.project.write("config.toml", config_with(f'server = "{server}"'))

    def script(self, name, text):
        self.project.write(name, f"#!/bin/sh\nPATH={os.defpath}\n{text}\n").chmod(0o755)

    def java(self, version):
        self.script(f"java{version}/bin/java", "exit 1")
        return str(
            self.project.write(f"java{version}/release", f'JAVA_VERSION="{version}.0.2"').parent
        )

    def maven(self, text):
        self.script("bin/mvn", f"echo >> {self.project.root}/fetches\n{text}")

    @property
    def fetches(self):
        log = self.project.root / "fetches"
        return len(log.read_text()) if log.exists() else 0

    def home(self, version):
        return str(self.project.write(f"home/lib/neo4j-{version}.jar", "").parents[1])

    def start(self, command="test", **environ):
        return self.project.start(command, "s.scaf", env=self.environ | environ)

    def run(self, command="test", **environ):
        return self.project.finish(self.start(command, **environ))


@pytest.fixture
def machine(project):
    return Machine(project)


@pytest.mark.parametrize(
    ("server", "said"),
    [
        ("neo4j:", "not a version"),
        ("neo4j:5.26", "not a version"),
        ("neo4j:4.4.40", "not a version"),
        ("neo4j:5.26.30/../x", "not a version"),
        ("neo4:5.26.30", "no server named"),
    ],
)
def test_a_bad_server_is_a_load_error_at_its_line(machine, server, said):
    machine.use(server)
    (error,) = machine.project.errors(paths=("s.scaf",))
    assert said in error.message
    assert (error.file, error.line) == ("config.toml", 5)


@pytest.mark.parametrize(
    ("environ", "said"),
    [
        ({"JAVA_HOME": ""}, "install Java 17 or later"),
        ({"JAVA_HOME": "/nowhere"}, "JAVA_HOME (/nowhere) has no bin/java"),
        ({}, "install Maven"),
        ({"NEO4J_HOME": "/nowhere"}, "cannot read lib/ in NEO4J_HOME"),
        ({"NEO4J_HOME": "home"}, "is not an absolute path"),
    ],
)
def test_what_is_missing_is_named(machine, environ, said):
    done = machine.run(**environ)
    assert (done.code, said in done.err, "ArcadeDB" in done.err) == (2, True, False), done


def test_checking_suites_needs_no_java(machine):
    assert machine.run("check", JAVA_HOME="").code == 0


def test_a_java_that_is_too_old_is_refused_before_any_fetch(machine):
    machine.maven(FETCHES)
    machine.use("neo4j:2026.08.1")
    done = machine.run(JAVA_HOME=machine.java(17))
    assert "needs Java 21 or later" in done.err
    assert "is Java 17" in done.err
    assert machine.fetches == 0


def test_a_launcher_on_the_path_is_asked_where_java_is(machine):
    home = machine.environ.pop("JAVA_HOME")
    machine.script("bin/java", f"echo '    java.home = {home}' >&2")
    assert choose("", machine.environ)[0].java == f"{home}/bin/java"


def test_neo4j_home_is_used_unless_another_version_is_asked_for(machine):
    environ = machine.environ | {"NEO4J_HOME": machine.home("2025.10.1")}
    for asked in ("", "2025.10.1"):
        installation, note = choose(asked, environ)
        assert (installation.jars, note) == (f"{environ['NEO4J_HOME']}/lib", "")
    installation, note = choose("5.26.30", environ)
    assert installation.jars == str(machine.cache / "5.26.30")
    assert "NEO4J_HOME has Neo4j 2025.10.1" in note


def test_a_home_with_an_old_neo4j_is_refused(machine):
    assert "has no Neo4j 5 or later" in machine.run(NEO4J_HOME=machine.home("4.4.40")).err


def test_another_home_makes_tests_count_as_changed(machine):
    def fingerprints(home):
        loaded = machine.project.load(paths=("s.scaf",), environ={"NEO4J_HOME": home})
        return list(loaded.suites[0].fingerprints.values())

    assert fingerprints("/a") == fingerprints("/a") != fingerprints("/b")


@pytest.mark.parametrize("variable", ["", "relative"])
def test_the_cache_is_in_the_home_folder_unless_xdg_says_where(machine, variable):
    environ = machine.environ | {"XDG_CACHE_HOME": variable, "HOME": "/home/me"}
    assert choose("", environ)[0].jars == f"/home/me/.cache/schedctl/neo4j/{DEFAULT_VERSION}"


def test_a_cache_that_cannot_be_written_is_named(machine):
    machine.maven(FETCHES)
    assert "set XDG_CACHE_HOME" in machine.run(XDG_CACHE_HOME="/dev/null").err


@pytest.mark.parametrize(
    ("printed", "code", "said"),
    [
        ("Could not find artifact org.neo4j:neo4j:jar:5.26.30", 2, "has no Neo4j 5.26.30"),
        ("Could not transfer from http://me:hunter2@mirror", 3, "Could not transfer"),
    ],
)
def test_a_failed_fetch_says_why_and_is_tried_again(machine, printed, code, said):
    machine.maven(f"{FETCHES}; echo '[ERROR] {printed}'; exit 1")
    done = machine.run()
    assert (done.code, said in done.err, "hunter2" in done.err) == (code, True, False), done
    machine.maven(FETCHES)
    assert FETCHED in machine.run().err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_fetch_leaves_no_process_and_no_files(machine, number):
    machine.maven(f"{FETCHES}; sleep 600")
    process = machine.start()
    wait_for(lambda: list(machine.cache.glob("*/jars/*.jar")))
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    machine.project.finish(process)
    wait_until_gone(family)
    assert [path.name for path in machine.cache.iterdir()] == ["fetch.lock"]


def test_two_runs_at_once_fetch_once(machine):
    gate = machine.project.root / "gate"
    machine.maven(
        f"yes Downloaded from x | head -2; until [ -e {gate} ]; do sleep 0.02; done; {FETCHES}"
    )
    first = machine.start()
    wait_for(lambda: machine.fetches)
    second = machine.start()
    assert "waiting for another process" in second.stderr.readline()
    assert "fetching Neo4j" in first.stderr.readline()
    assert "Maven has downloaded 2 files" in first.stderr.readline()
    gate.touch()
    assert all(FETCHED in machine.project.finish(each).err for each in (first, second))
    assert machine.fetches == 1


def test_the_daemon_fetches_with_the_environment_of_the_run_and_tells_of_it(machine):
    machine.maven(FETCHES)
    with (machine.project.root / "config.toml").open("a") as config:
        config.write('[daemon]\nlisten = "127.0.0.1:0"\n')
    machine.project.daemon(env={"JAVA_HOME": "/nowhere", "NEO4J_HOME": "/nowhere"})
    done = machine.run("submit")
    assert f"fetching Neo4j {DEFAULT_VERSION} with Maven into {machine.cache}" in done.err
    assert FETCHED in done.err


def test_a_health_check_fetches_nothing_and_does_not_speak_of_arcadedb(machine):
    machine.maven(FETCHES)
    with (machine.project.root / "config.toml").open("a") as config:
        config.write('[daemon]\nlisten = "127.0.0.1:0"\n')
    health = machine.project.daemon(env=machine.environ).socket("GET", "/health").text
    assert ("has not been fetched yet" in health, "ArcadeDB" in health) == (True, False), health
    assert machine.fetches == 0
