"""The steps, matchers, variables, mocks and runners of service suites."""

import json
import sys

import pytest

from tests.support.postgres import free_port
from tests.support.services import sh, write_e2e

DATA = {"n": 3, "s": "abc", "l": [1, 2], "z": None, "o": {"a": 1, "b": 2}, "type": "admin"}
DATA["people"] = [{"role": "admin"}]
HOLD = [
    {"people": {"notContains": {"role": "guest"}}, "o": {"not": {"a": 2}}, "o.a": "{{ids.0}}"},
    {"o": {"a": 1}, "l": [1, 2], "type": "admin"},
    {"n": {"gt": 2, "gte": 3, "lt": 4, "lte": 3, "in": [3], "type": "number", "not": 4}},
    {"s": {"contains": "b", "notContains": "x", "matches": "^a.c", "startsWith": "a"}},
    {"s": {"endsWith": "c", "length": 3}, "z": {"exists": False}, "gone": {"exists": False}},
    {"l": {"every": {"gt": 0}, "some": {"gt": 1}, "contains": 2, "length": {"gt": 1}}},
]
BREAK = [
    *({"o": {"not": {"typo": 1}}}, {"s": {"not": {"gt": 5}}}, {"l[0]": {"exists": False}}),
    *({"people": {"notContains": {"rol": "admin"}}}, {"l": {"notContains": "{{ids[0]}}"}}),
    *({"o": "{{shape}}"}, {"{{key}}": {"exists": False}}),
    *({"o": {}}, {"l": [1]}, {"n": "3"}, {"gone": None}, {"z": {"exists": True}}, {}),
    *({"n": {"gt": 3}}, {"s": {"gt": 1}}, {"n": {"type": "string"}}, {"gone": {"not": 1}}),
    *({"gone": {"notContains": "x"}}, {"l": {"every": {"gt": 1}}}, {"s": {"every": {"gt": 1}}}),
]
AWKWARD = 'it\'s "$(touch marked)" `touch marked`; a/b?c=d&e#f\r\nX-Evil: 1'


def test_matchers(project):
    project.write("data.json", json.dumps(DATA))
    cases = [
        (f"{verdict} {number}", {"file": {"path": "data.json", "json": pattern}})
        for verdict, patterns in (("pass", HOLD), ("fail", BREAK))
        for number, pattern in enumerate(patterns)
    ]
    write_e2e(project, *cases, variables={"ids": [1], "shape": {"type": "object"}, "key": "n"})
    project.run().assert_as_named()


def test_each_kind_of_step_can_pass_and_can_fail(project):
    project.write("note.txt", "hello").chmod(0o640)
    get, closed = {"request": {"path": "/404"}}, free_port()
    write_e2e(
        project,
        ("pass status", get | {"expect": {"status": [200, 404], "responseTime": "1m"}}),
        ("fail status", get | {"expect": {"status": 200}}),
        ("pass any", get | {"expect": {"any": [{"status": 200}, {"path": "/404"}]}}),
        ("fail all", get | {"expect": {"all": [{"status": 404}, {"path": "/"}]}}),
        ("pass expr", get | {"expect": {"expr": "status == 404 && body.path == '/404'"}}),
        ("fail expr", get | {"expect": {"expr": "status < 400"}}),
        ("fail header", get | {"expect": {"headers": {"Content-Type": "text/html"}}}),
        ("fail save", get | {"save": {"x": "no.such"}}),
        ("error timeout", {"request": {"path": "/hang", "timeout": "50ms"}, "save": {"x": "y"}}),
        ("error refused", {"request": {"url": f"http://127.0.0.1:{closed}"}, "save": {"x": "y"}}),
        ("error variable", sh("echo {{nobody}}")),
        ("pass exec", sh("echo hi; exit 2", expect={"exitCode": 2, "output": {"contains": "hi"}})),
        ("fail exec", sh("exit 2")),
        ("pass ignored", sh("exit 2", ignoreError=True)),
        ("pass file", {"file": {"path": "note.txt", "size": 5, "permissions": "rw-r-----"}}),
        ("fail file", {"file": {"path": "gone.txt", "notContains": "x"}}),
        ("pass process", {"process": {"name": "echo.py echo", "running": True}}),
        ("fail process", {"process": {"name": f"nothing-{closed}"}}),
        ("pass port", {"port": {"port": closed, "listening": False}}),
        ("fail port", {"port": {"port": closed}}),
        echo=True,
        setup=[{"waitHealthy": {"timeout": "5s"}}, {"delay": "1ms"}],
    )
    project.run().assert_as_named()


def test_a_saved_value_stays_data_in_a_command_a_url_a_body_and_a_header(project):
    project.write("value.json", json.dumps({"v": AWKWARD, "line": AWKWARD.partition("\r")[0]}))
    printing = [f"printf %s {form}" for form in ("{{v}}", "'{{v}}'", '"{{v}}"')]
    encoded = "/x/it%27s%20%22%24%28touch%20marked%29%22%20%60touch%20marked%60%3B%20a%2Fb%3Fc%3Dd%26e%23f"
    write_e2e(
        project,
        ("pass save", sh("cat value.json", save={"v": "v", "line": "line"})),
        *((f"pass {i}", sh(f"{command} > out{i}")) for i, command in enumerate(printing)),
        (
            "pass request",
            {
                "request": {
                    "method": "POST",
                    "path": "/x/{{v}}",
                    "body": {"a": "{{v}}"},
                    "headers": {"X-A": "{{line}}"},
                },
                "expect": {
                    "body": {
                        "path": f"{encoded}%0D%0AX-Evil%3A%201",
                        "sent": {"a": AWKWARD},
                        "headers": {"x-a": "{{line}}"},
                    }
                },
            },
        ),
        (
            "error header",
            {"request": {"path": "/", "headers": {"X-A": "{{v}}"}}, "save": {"p": "pid"}},
        ),
        echo=True,
    )
    project.run().assert_as_named()
    assert {(project.root / f"out{i}").read_bytes() for i in range(3)} == {AWKWARD.encode()}
    assert not (project.root / "marked").exists()


def test_a_failed_setup_blocks_and_a_failed_teardown_is_reported(project):
    write_e2e(project, ("skip", sh("true")), setup=[sh("exit 1")], teardown=[sh("exit 2")])
    ran = project.run()
    ran.assert_as_named()
    assert [(e.kind, e.message[-5:]) for e in ran.broken] == [
        ("setup", "got 1"),
        ("cleanup", "got 2"),
    ]


def test_sequential_skips_the_rest_and_the_nearest_retry_wins(project):
    retry = {"suites": [{"name": "S", "file": "s.yaml"}], "retry": {"maxAttempts": 2, "delay": 1}}
    write_e2e(
        project,
        ("pass", sh("test -e once || ! touch once")),
        ("fail", sh("false", retry={"maxAttempts": 3, "delay": 1})),
        ("skip", sh("true")),
        top={"tests": retry},
        sequential=True,
    )
    ran = project.run()
    ran.assert_as_named()
    assert (ran["pass"].flaky, len(ran["fail"].attempts)) == (True, 3)


@pytest.mark.parametrize(
    ("parallel", "most"),
    [
        ({}, 1),
        ({"enabled": False, "concurrency": 2}, 1),
        ({"enabled": True, "concurrency": 2}, 2),
        ({"concurrency": 2}, 2),
    ],
)
def test_suites_run_side_by_side_up_to_their_concurrency(project, parallel, most):
    wait = f"until [ $(ls begun* | wc -l) -ge {most} ]; do sleep 0.01; done; sleep 0.1"
    command = f"touch in$$ begun$$; {wait}; ls in* | wc -l >> counts; sleep 0.1; rm in$$"
    suites = [
        {"id": name, "runner": "shell", "command": command, "timeout": "20s"} for name in "abcd"
    ]
    write_e2e(project, top={"tests": {"suites": suites, "parallel": parallel}})
    assert project.run().summary.passed == 4
    assert max(map(int, (project.root / "counts").read_text().split())) == most


def test_a_mock_answers_by_its_routes_and_records(project):
    port = free_port()
    reply = {
        "status": 201,
        "body": {
            "id": "{{request.params.id}}",
            "n": "{{request.body.n}}",
            "q": "{{request.query.q}}",
        },
    }
    routes = [
        {"method": "POST", "path": "/a/:id", "response": reply},
        {
            "method": "POST",
            "path": "/a/:id",
            "when": {"body": {"n": 0}},
            "response": {"status": 422},
        },
    ]

    def post(path, n, **expect):
        return {
            "request": {
                "method": "POST",
                "url": f"http://127.0.0.1:{port}{path}",
                "body": {"n": n},
            },
            "expect": expect,
        }

    write_e2e(
        project,
        ("pass route", post("/a/7?q=x", 2, status=201, body={"id": "7", "n": 2, "q": "x"})),
        ("pass when", post("/a/7", 0, status=422)),
        ("fail none", post("/b", 0, status=200)),
        ("pass count", post("/_mock/requests", 0, body={"count": 3})),
        top={"mocks": {"m": {"port": port, "routes": routes}}},
    )
    for _ in range(2):
        (ran := project.run()).assert_as_named()
    (mock,) = ran["fail none"].diagnostics["mocks"]
    assert [request["path"] for request in mock["requests"]] == ["/b"]
    assert ran["fail none"].hint == "the mock m has no route for POST /b; add one"


@pytest.mark.parametrize(
    ("ending", "body", "counts"),
    [
        ("", "assert 1 == 2", (1, 1)),
        ("; true", "assert 0", (1, 1)),
        ("; false", "pass", (2, 1)),
        ("", "pass", (2, 0)),
    ],
)
def test_the_tests_of_another_runner_count_as_ours(project, ending, body, counts):
    project.write("test_x.py", f"def test_a(): pass\ndef test_b(): {body}\n")
    command = f"{sys.executable} -m pytest -q --disable-plugin-autoload test_x.py{ending}"
    write_e2e(
        project, top={"tests": {"suites": [{"name": "U", "runner": "pytest", "command": command}]}}
    )
    done = project.cli("test", "--format", "json")
    assert (done.events[-1]["passed"], done.events[-1]["failed"], done.code) == (*counts, counts[1])
    assert done.verdicts["test_x.test_a"] == "pass"
    assert project.cli("test", "--failed").code == (1 if counts[1] else 4)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (sh("true", expct={}), "unknown key 'expct'"),
        ({"request": {"path": "/"}, "expect": {"stats": 200}}, "unknown key 'stats'"),
        ({"request": {}}, "either a path or a url"),
        (sh("true", delay="soon"), "not a duration"),
        ({}, "exactly one action"),
    ],
)
def test_a_wrong_step_is_a_located_error(project, step, message):
    write_e2e(project, ("case", step))
    error = project.errors()[0]
    assert (message in error.message, error.file, error.line > 1) == (True, "s.yaml", True)


@pytest.mark.parametrize(
    ("command", "output"),
    [
        ("echo \"$(printf '[%s]' {{v}})\"", "[a  b *]"),
        ("echo \"`printf '[%s]' {{v}}`\"", "[a  b *]"),
        ("# don't\nprintf %s {{v}}", "a  b *"),
        ("cat <<END\n{\"n\": {{n}}, it's}\nEND\nprintf %s '{{v}}'", '{"n": 3, it\'s}\na  b *'),
        ("printf %s $(( ({{n}} + 1) << 1 ))'\\'{{v}}", "8\\a  b *"),
        ("cat <<'END'\n{{n}}\nEND", None),
        ("echo $(( {{v}} ))", None),
    ],
)
def test_a_value_is_itself_anywhere_in_a_command_or_is_refused(project, command, output):
    write_e2e(project, ("t", sh(f"exec > out\n{command}")), variables={"n": 3, "v": "a  b *"})
    assert project.run().verdicts == {"t": "pass" if output else "error"}
    assert not output or (project.root / "out").read_text().strip() == output


def test_forms_bad_ports_and_fields_named_like_operators(project):
    form = {
        "method": "POST",
        "path": "/",
        "headers": {"Content-Type": "application/x-www-form-urlencoded"},
    }
    project.write("box.json", '{"box": {"length": 50, "width": 1}}')
    write_e2e(
        project,
        (
            "pass map",
            {"request": form | {"body": {"a": "x&y"}}, "expect": {"body": {"sent": "a=x%26y"}}},
        ),
        (
            "pass text",
            {"request": form | {"body": "a=1&b=2"}, "expect": {"body": {"sent": "a=1&b=2"}}},
        ),
        ("error port", {"request": {"url": "http://127.0.0.1:99999/"}, "expect": {"status": 200}}),
        ("error length", {"file": {"path": "box.json", "json": {"box": {"length": 2}}}}),
        ("pass length", {"file": {"path": "box.json", "json": {"box.length": 50}}}),
        echo=True,
    )
    (ran := project.run()).assert_as_named()
    assert ran["error port"].error.type == "unsupported"


def test_a_runners_file_is_in_its_fingerprint_and_an_error_of_its_suite_counts(project):
    write_e2e(project, top={"tests": {"suites": [{"id": "r", "runner": "shell", "file": "r.sh"}]}})
    project.write("r.sh", "true")
    assert project.cli("test").code == 0
    project.write("r.sh", "echo '<testsuite><error/></testsuite>' > $SCHEDCTL_JUNIT")
    assert project.cli("test", "--changed").code == 1


def test_cases_run_side_by_side_up_to_their_suites_concurrency(project):
    wait = "until [ $(ls begun* | wc -l) -ge 2 ]; do sleep 0.01; done"
    meet = sh(f"touch in$$ begun$$; {wait}; ls in* | wc -l >> counts; test {{{{n}}}} = 1; rm in$$")
    write_e2e(
        project,
        ("pass saves", sh("""sleep 0.1; echo '{"n": 1}'""", save={"n": "n"})),
        *((f"pass {name}", meet) for name in "abcd"),
        *(
            (f"fail {n}", {"request": {"path": f"/{n}"}, "expect": {"status": 200}})
            for n in (404, 405)
        ),
        top={"tests": {"suites": [{"name": "S", "file": "s.yaml", "concurrency": 2}]}},
        echo=True,
        setup=[sh("echo setup >> scripts")],
        teardown=[sh("wc -l < counts >> scripts")],
    )
    (ran := project.run()).assert_as_named()
    assert max(map(int, (project.root / "counts").read_text().split())) == 2
    assert (project.root / "scripts").read_text().split() == ["setup", "4"]
    assert [ran[f"fail {n}"].diagnostics["response"]["status"] for n in (404, 405)] == [404, 405]


def test_a_suites_own_file_can_be_named(project):
    suites = [{"name": "S", "file": "s.yaml"}, {"name": "T", "file": "more/t.yaml"}]
    write_e2e(project, ("pass s", sh("true")), top={"tests": {"suites": suites}}, echo=True)
    case = "cases:\n- {name: pass t, request: {path: /}, expect: {status: 200}}"
    project.write("more/t.yaml", case)
    project.write("unlisted.yaml", case)
    assert project.run(paths=("more/t.yaml",)).verdicts == {"pass t": "pass"}
    for paths in [("more/t.yaml", "e2e.yaml"), ("**/*.yaml",)]:
        assert project.run(paths=paths).summary.passed == 2
    assert "no e2e.yaml" in project.errors(paths=("unlisted.yaml",))[0].message
