"""The plugin in editors/neovim, in a real Neovim with the real server."""

import os
import subprocess
from pathlib import Path

from tests.support import need_tool
from tests.support.project import COMMAND, ROOT
from tests.support.suites import ANY_PORT

SUITE = """query Q `SELECT 14 AS n`
Q {
  test "東京😀" { n: 13 }
  test "rows" { rows [{n: 5}] }
}
"""
# Each step waits for what a user would see before going on.
STEPS = """
local function wait_for(what, condition) assert(vim.wait(60000, condition, 20), what) end
local function has_errors(count)
  return function() return #vim.diagnostic.get(0, { severity = 1 }) == count end
end
local function accept(line, text)
  vim.api.nvim_win_set_cursor(0, { line, 0 })
  vim.lsp.buf.code_action()
  wait_for(text, function() return vim.fn.getline(line):find(text, 1, true) ~= nil end)
end
vim.ui.select = function(actions, _, choose) choose(actions[1]) end

wait_for("lenses", function() return #vim.lsp.codelens.get(vim.fn.bufnr()) == 4 end)
vim.lsp.codelens.run()
wait_for("two failures", has_errors(2))
accept(4, "{n: 14}")
wait_for("one failure", has_errors(1))
accept(3, "n: 14")
vim.cmd("write | quit")
"""


def test_a_user_runs_a_file_from_its_lens_and_accepts_rows_and_a_value(project, tmp_path):
    project.write("config.toml", ANY_PORT)
    project.write("s.scaf", SUITE)
    project.write("steps.lua", STEPS)
    path = os.pathsep.join([str(Path(COMMAND).parent), os.environ["PATH"]])
    homes = {f"XDG_{kind}_HOME": str(tmp_path / kind) for kind in ("CACHE", "DATA", "STATE")}
    plugin = ROOT / "editors/neovim/schedctl.lua"
    command = [need_tool("nvim"), "--headless", "-n", "-i", "NONE", "-u", plugin, "s.scaf"]
    done = subprocess.run(
        [*command, "-c", "luafile steps.lua", "-c", "cquit"],
        cwd=project.root,
        env=os.environ | homes | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert (project.root / "s.scaf").read_text() == SUITE.replace("13", "14").replace("5", "14")
