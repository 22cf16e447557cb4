"use strict";

const path = require("node:path");
const vscode = require("vscode");
const { CloseAction, ErrorAction, LanguageClient } = require("vscode-languageclient/node");

let client;
let output;
// Restarts wait for each other, since a client cannot be stopped while it starts.
let restarts = Promise.resolve();

function activate(context) {
  output = vscode.window.createOutputChannel("schedctl");
  context.subscriptions.push(
    output,
    vscode.workspace.onDidGrantWorkspaceTrust(restart),
    vscode.workspace.onDidChangeConfiguration((change) => change.affectsConfiguration("schedctl.path") && restart()),
  );
  return restart();
}

function restart() {
  restarts = restarts.then(stop).then(start);
  return restarts;
}

async function start() {
  // A project's config.toml names commands to run, and its settings may name the program itself.
  if (!vscode.workspace.isTrusted) return;

  const folder = vscode.workspace.workspaceFolders?.[0]?.uri.fsPath;
  const program = findProgram(folder);
  let isReported = false;
  const reportOnce = (problem) => {
    if (!isReported) report(problem);
    isReported = true;
  };

  // Naming the transport would add `--stdio` to the arguments.
  const server = { command: program, args: ["lsp"], options: { cwd: folder, shell: false } };
  client = new LanguageClient("schedctl", "schedctl", server, {
    // Suites import queries from SQL files, whose unsaved edits count too.
    documentSelector: ["scaf", "sql"].map((language) => ({ scheme: "file", language })),
    outputChannel: output,
    // By default, a server that ends at once is started five times, with errors for each.
    initializationFailedHandler: () => false,
    errorHandler: {
      error: () => ({ action: ErrorAction.Continue, handled: true }),
      closed() {
        reportOnce(`"${program} lsp" has ended. Is schedctl installed with its extra, schedctl[lsp]?`);
        return { action: CloseAction.DoNotRestart, handled: true };
      },
    },
  });
  try {
    await client.start();
  } catch (error) {
    output.appendLine(String(error));
    reportOnce(`Cannot start "${program} lsp". Install schedctl[lsp], or set schedctl.path to the program.`);
  }
}

/** A bare name is left for the PATH. A relative path starts at the workspace's first folder. */
function findProgram(folder) {
  const setting = vscode.workspace.getConfiguration("schedctl").get("path") || "schedctl";
  if (folder === undefined || path.basename(setting) === setting) return setting;
  return path.resolve(folder, setting);
}

async function report(problem) {
  const actions = {
    "Show output": () => output.show(),
    "Open setting": () => vscode.commands.executeCommand("workbench.action.openSettings", "schedctl.path"),
    "Try again": restart,
  };
  const choice = await vscode.window.showErrorMessage(problem, ...Object.keys(actions));
  actions[choice]?.();
}

async function stop() {
  // A server that is slow to end must not keep the next one from starting.
  if (client?.isRunning()) await client.stop().catch((error) => output.appendLine(String(error)));
  client = undefined;
}

module.exports = { activate, deactivate: stop };
