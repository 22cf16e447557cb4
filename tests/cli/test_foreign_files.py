"""The tests of a pgTAP or sqllogictest file are known only once it has run. All commands count them."""

import json

from junitparser import JUnitXml

from tests.support.project import read_until


def records(*results):
    return "".join(
        f"query I\nSELECT {number}\n----\n{result}\n\n" for number, result in enumerate(results)
    )


def counts(summary):
    return summary["passed"], summary["failed"]


def test_reports_and_the_history_have_each_record(project):
    project.write("t/a.slt", records(0, 9))
    done = project.cli("submit", "t", "--format", "json", "--junit", "out.xml")
    assert (done.code, counts(done.events[-1])) == (1, (1, 1))
    cases = [case for suite in JUnitXml.fromfile(str(project.root / "out.xml")) for case in suite]
    assert [case.is_passed for case in cases] == [True, False]
    shown = project.cli("show", done.events[-1]["run_id"], "--format", "json")
    assert shown.verdicts == done.verdicts == {"SELECT 0": "pass", "SELECT 1": "fail"}


def test_failed_and_changed_run_whole_files_and_count_the_rest(project):
    project.write("t/a.slt", records(0, 9))
    project.write("t/b.slt", records(0, 1, 2))
    project.cli("test", "t")
    assert counts(project.cli("test", "t", "--failed", "--format", "json").events[-1]) == (1, 1)
    unchanged = project.cli("test", "t", "--changed", "--format", "json")
    assert (unchanged.code, counts(unchanged.events[-1]["standing"])) == (4, (4, 1))
    project.write("t/a.slt", records(0))
    mended = project.cli("test", "t", "--changed", "--format", "json")
    assert (mended.code, counts(mended.events[-1]["standing"])) == (0, (4, 0))


def test_watch_runs_a_file_again_when_one_that_it_includes_is_saved(project):
    project.write("t/a.slt", "include shared.part\n")
    project.write("t/shared.part", records(0, 9))
    project.write("t/b.slt", records(0))
    watch = project.start("watch", "t", "--format", "json")

    def standing():
        return counts(read_until(watch, lambda event: "standing" in event)[-1]["standing"])

    assert standing() == (2, 1)
    project.write("t/shared.part", records(0))
    assert standing() == (2, 0)


def test_shards_merge(project):
    project.write("t/a.slt", records(0, 9))
    project.write("t/b.slt", records(0, 1, 2))
    for shard in "12":
        done = project.cli("test", "t", "--shard", f"{shard}/2", "--format", "json")
        project.write(f"{shard}.json", done.out)
    merged = project.cli("merge", "1.json", "2.json", "--format", "json")
    assert (merged.code, counts(json.loads(merged.out.splitlines()[-1]))) == (1, (4, 1))
