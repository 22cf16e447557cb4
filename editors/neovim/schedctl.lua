-- schedctl for Neovim 0.7 and later. Copy this file into ~/.config/nvim/plugin/.

local program = "schedctl"
local clients = {} -- their ids, by the root of their project
local group = vim.api.nvim_create_augroup("schedctl", {})

local function on(events, pattern, action)
  vim.api.nvim_create_autocmd(events, {
    group = group,
    pattern = pattern,
    -- A callback that returned a true value would be deleted.
    callback = function(event) action(event.buf) end,
  })
end

local function root_of(buffer)
  local start = vim.fn.fnamemodify(vim.api.nvim_buf_get_name(buffer), ":p:h")
  local folder, below = start, nil
  while folder ~= below do
    for _, marker in ipairs({ "config.toml", ".scaf.yaml", ".scaf.yml", ".git" }) do
      if vim.fn.getftype(folder .. "/" .. marker) ~= "" then return folder end
    end
    below = folder
    folder = vim.fn.fnamemodify(folder, ":h")
  end
  return start
end

local function running_client(root)
  return clients[root] and vim.lsp.get_client_by_id(clients[root])
end

local function refresh_lenses(buffer)
  local client = running_client(root_of(buffer))
  if not (client and client.initialized and vim.bo[buffer].filetype == "scaf") then return end
  if vim.lsp.codelens.enable then -- from 0.12, which refreshes them by itself
    vim.lsp.codelens.enable(true, { bufnr = buffer })
  else
    vim.api.nvim_buf_call(buffer, function() vim.lsp.codelens.refresh({ bufnr = buffer }) end)
  end
end

-- SQL files join their project's server, so that unsaved edits to imported queries count.
local function attach(buffer)
  local filetype = vim.bo[buffer].filetype
  if filetype ~= "scaf" and filetype ~= "sql" then return end
  local client = running_client(root_of(buffer))
  if client then vim.lsp.buf_attach_client(buffer, client.id) end
end

on({ "BufRead", "BufNewFile" }, "*.scaf", function(buffer) vim.bo[buffer].filetype = "scaf" end)
on({ "BufEnter", "BufWritePost", "InsertLeave", "TextChanged" }, "*.scaf", refresh_lenses)
-- Accepting rows rewrites the file on disk.
on("DiagnosticChanged", "*.scaf", vim.schedule_wrap(function() vim.cmd("silent! checktime") end))
on("FileType", "sql", attach)
on("FileType", "scaf", function(buffer)
  vim.bo[buffer].commentstring = "// %s"
  local root = root_of(buffer)
  if not running_client(root) then
    if vim.fn.executable(program) == 0 then
      return vim.notify("Cannot find " .. program .. ". Install schedctl[lsp] on your PATH.", vim.log.levels.WARN)
    end
    clients[root] = (vim.lsp.start or vim.lsp.start_client)({
      name = "schedctl",
      cmd = { program, "lsp" },
      cmd_cwd = root,
      root_dir = root,
      on_attach = vim.schedule_wrap(function(_, attached)
        if vim.api.nvim_buf_is_loaded(attached) then refresh_lenses(attached) end
      end),
    })
  end
  for _, open in ipairs(vim.api.nvim_list_bufs()) do
    if vim.api.nvim_buf_is_loaded(open) then attach(open) end
  end
end)
