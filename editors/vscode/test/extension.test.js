"use strict";

// VS Code and its client library are stand-ins here: these tests are of what the extension asks of them.

const assert = require("node:assert/strict");
const { readFileSync } = require("node:fs");
const path = require("node:path");
const { test } = require("node:test");
const { compileFunction } = require("node:vm");

const FOLDER = path.resolve("/projects/my shop");

async function activate({ setting = "schedctl", isTrusted = true, canStart = true } = {}) {
  const editor = { setting, clients: [], errors: [] };
  const vscode = {
    window: {
      createOutputChannel: () => ({ appendLine() {} }),
      showErrorMessage: async (message) => void editor.errors.push(message),
    },
    workspace: {
      isTrusted,
      workspaceFolders: [{ uri: { fsPath: FOLDER } }],
      getConfiguration: () => ({ get: () => editor.setting }),
      onDidGrantWorkspaceTrust(listener) {
        editor.trust = () => {
          vscode.workspace.isTrusted = true;
          return listener();
        };
      },
      onDidChangeConfiguration(listener) {
        editor.change = (changed) => listener({ affectsConfiguration: (name) => name === changed });
      },
    },
  };
  class LanguageClient {
    running = false;
    constructor(id, name, server, options) {
      Object.assign(this, { server, options });
      editor.clients.push(this);
    }
    async start() {
      if (!canStart) throw new Error("ENOENT");
      this.running = true;
    }
    async stop() {
      this.running = false;
    }
    isRunning() {
      return this.running;
    }
  }
  const standIns = { vscode, "vscode-languageclient/node": { LanguageClient, CloseAction: {}, ErrorAction: {} } };
  const extension = {};
  const source = readFileSync(require.resolve("../extension.js"), "utf8");
  compileFunction(source, ["require", "module"])((name) => standIns[name] ?? require(name), extension);
  await extension.exports.activate({ subscriptions: [] });
  return editor;
}

test("the server is started without a shell, for suites and SQL files", async () => {
  const [{ server, options }] = (await activate()).clients;
  assert.deepEqual(server, { command: "schedctl", args: ["lsp"], options: { cwd: FOLDER, shell: false } });
  assert.deepEqual(options.documentSelector.map(({ language }) => language), ["scaf", "sql"]);
});

test("a relative path starts at the workspace's folder", async () => {
  const { clients } = await activate({ setting: ".venv/bin/schedctl" });
  assert.equal(clients[0].server.command, path.join(FOLDER, ".venv/bin/schedctl"));
});

test("nothing starts until the workspace is trusted", async () => {
  const editor = await activate({ isTrusted: false });
  await editor.change("schedctl.path");
  assert.equal(editor.clients.length, 0);
  await editor.trust();
  assert.equal(editor.clients.length, 1);
});

test("a new path replaces the server, and other settings leave it alone", async () => {
  const editor = await activate();
  await editor.change("editor.fontSize");
  editor.setting = "other";
  await editor.change("schedctl.path");
  const states = editor.clients.map(({ server, running }) => [server.command, running]);
  assert.deepEqual(states, [["schedctl", false], ["other", true]]);
});

test("a program that cannot start is named once, with the setting that mends it", async () => {
  const { clients, errors } = await activate({ setting: "missing", canStart: false });
  clients[0].options.errorHandler.closed();
  assert.equal(errors.length, 1);
  assert.match(errors[0], /"missing lsp".*schedctl\.path/);
});

test("a server that ends is reported", async () => {
  const { clients, errors } = await activate();
  clients[0].options.errorHandler.closed();
  assert.match(errors[0], /has ended.*schedctl\[lsp\]/);
});
