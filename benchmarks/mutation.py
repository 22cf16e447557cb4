"""How many mutants a second `schedctl mutate` tries on the SQLite plans."""

import json
import shutil
import statistics

from benchmarks.measure import Contender, race, scratch_project
from tests.support.project import COMMAND, ROOT


def mutation(_, rounds):
    reports = []

    def check(code, output):
        reports.append(json.loads(output.splitlines()[-1]))
        return code == 0 and reports[-1]["caught"] > 0

    with scratch_project() as project:
        shutil.copytree(ROOT / "plans/shop", project.root / "shop")
        command = [COMMAND, "mutate", "shop", "--format", "json"]
        whole = race([Contender("mutate", command, check)], project.root, rounds * 4)[
            "mutate"
        ].median
    count = reports[0]["mutants"]
    loaded = statistics.median(r["elapsed"] for r in reports[1:])
    print(
        f"\n## {count} mutants of plans/shop\n\n| Of | Seconds | Mutants a second |\n|---|---|---|"
    )
    for name, seconds in (
        ("Both runs, and making the mutants", loaded),
        ("The whole process", whole),
    ):
        print(f"| {name} | {seconds:.3f} | {count / seconds:.0f} |")
