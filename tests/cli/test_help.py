"""`--help`, and completion in real shells."""

import shlex
import subprocess

import pytest

from scheduler.cli.commands import COMMANDS, parser_of
from tests.support import need_tool


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_ends_with_an_example_that_parses(name):
    parser = parser_of(name)
    program, command, *arguments = shlex.split(
        parser.format_help().splitlines()[-1].partition(">")[0], comments=True
    )
    assert (program, command) == ("schedctl", name)
    parser.parse_intermixed_args(arguments)


COMPLETE = {
    "bash": """source ./script; COMP_WORDS=($1); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        _shtab_schedctl; printf '%s\\n' "${COMPREPLY[@]}" """,
    "fish": "source ./script; complete -C $argv[-1] | cut -f1",
}


@pytest.mark.parametrize("shell", COMPLETE)
def test_commands_flags_choices_and_files_complete(project, shell):
    project.write("script", project.cli("completion", shell).out)
    project.write("suite.scaf", "")
    lines = {
        "mut": "mutate",
        "test --fail-": "--fail-fast",
        "show --format tu": "tui",
        "fmt su": "suite.scaf",
    }
    for typed, offered in lines.items():
        command = [need_tool(shell), "-c", COMPLETE[shell], shell, f"schedctl {typed}"]
        done = subprocess.run(command, cwd=project.root, capture_output=True, text=True)
        assert done.stdout.split() == [offered], done


def test_zsh_registers_its_script(project):
    project.write("script", project.cli("completion", "zsh").out)
    script = 'autoload compinit; compinit -uD; eval "$(<script)"; $precmd_functions; echo $_comps[schedctl]'
    done = subprocess.run(
        [need_tool("zsh"), "-fc", script], cwd=project.root, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("_shtab_schedctl\n", "")
