import { readFileSync, readdirSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import js from "@eslint/js";
import globals from "globals";

// The page's scripts run as one, so each is linted amid the others: only then is it known which
// top-level names exist, and which are used. A file keeps the findings that are on its own lines.
const places = new Map();
const amidTheOtherScripts = {
  meta: { name: "amid-the-other-scripts" },
  preprocess(text, file) {
    const folder = dirname(file);
    const others = readdirSync(folder).filter((name) => name.endsWith(".js")).sort();
    const read = (names) => names.map((name) => `${readFileSync(join(folder, name), "utf8")}\n`).join("");
    const before = read(others.filter((name) => name < basename(file)));
    const after = read(others.filter((name) => name > basename(file)));
    places.set(file, { offset: before.split("\n").length - 1, length: text.split("\n").length });
    return [after ? `${before}${text}\n${after}` : before + text];
  },
  postprocess([messages], file) {
    const { offset, length } = places.get(file);
    return messages
      .map((found) => ({ ...found, line: found.line - offset, endLine: found.endLine && found.endLine - offset }))
      .filter(({ line }) => line >= 1 && line <= length);
  },
};

export default [
  js.configs.recommended,
  {
    files: ["editors/vscode/**/*.js"],
    languageOptions: { sourceType: "commonjs", globals: globals.node },
  },
  {
    files: ["scheduler/reports/web/*.js"],
    processor: amidTheOtherScripts,
    languageOptions: {
      sourceType: "script",
      parserOptions: { ecmaFeatures: { impliedStrict: true } },
      globals: globals.browser,
    },
  },
];
