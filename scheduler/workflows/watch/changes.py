"""What has changed from one load of a project to the next."""

from scheduler.config.project import Project
from scheduler.planning.loader import LoadedSuites
from scheduler.suites.files import Inputs
from scheduler.text import first_few


def changed_files(old: Inputs, new: Inputs, project: Project) -> str:
    """Their names. An edit that adds or drops an import has not changed the imported file."""
    edited = {probe for probe in old.keys() & new.keys() if old[probe] != new[probe]}
    for probes in (edited, old.keys() ^ new.keys()):
        if names := sorted(project.name_of(path) for kind, path, _ in probes if kind == "read"):
            return first_few(names)
    return ""


def changed_tests(old: LoadedSuites, new: LoadedSuites) -> set[str]:
    """The ids of those that are new, gone or have another fingerprint."""
    kept = set(old.suites).intersection(new.suites)

    def tests_of(loaded: LoadedSuites) -> set[tuple[str, str]]:
        suites = (suite for suite in loaded.suites if suite not in kept)
        return {(name, s.fingerprints[test]) for s in suites for test, name in s.ids.items()}

    return {name for name, _ in tests_of(old) ^ tests_of(new)}
