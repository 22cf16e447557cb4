import re
import shutil
import subprocess
import sys
import zipfile

from tests.support.project import ROOT


def test_the_wheel_holds_every_module_and_the_entry_points(tmp_path):
    source = tmp_path / "source"
    for name in ("scheduler", "dialects", "docs"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=source, check=True
    )
    (path,) = (source / "dist").glob("*.whl")
    with zipfile.ZipFile(path) as wheel:
        names = set(wheel.namelist())
        (entry_points,) = [
            wheel.read(name).decode() for name in names if name.endswith("entry_points.txt")
        ]
    shutil.rmtree(source / "docs")
    sources = (path for kind in ("py", "js", "css", "html") for path in source.rglob(f"*.{kind}"))
    assert "scheduler/agents/pages/reference/scaf-language.md" in names
    assert {str(path.relative_to(source)) for path in sources} <= names
    assert "schedctl = scheduler.cli:main" in entry_points
    assert "[schedctl.dialects]" in entry_points


def test_no_pattern_repeats_a_group_possessively():
    """Before Python 3.11.5, as in Debian 12, that can match wrongly. An atomic group is safe."""
    sources = [path for name in ("scheduler", "dialects") for path in (ROOT / name).rglob("*.py")]
    assert [path for path in sources if re.search(r"(?<![(\\])\)[*+?]\+", path.read_text())] == []
