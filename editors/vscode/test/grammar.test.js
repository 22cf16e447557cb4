"use strict";

const assert = require("node:assert/strict");
const { readFileSync, readdirSync } = require("node:fs");
const path = require("node:path");
const { test } = require("node:test");
const oniguruma = require("vscode-oniguruma");
const textmate = require("vscode-textmate");

const PLANS = path.join(__dirname, "../../../plans");
const SCAF = require.resolve("../syntaxes/scaf.tmLanguage.json");
const SQL = require.resolve("tm-grammars/grammars/sql.json");
const EMBEDDED = "meta.embedded.block.sql";
const COLUMN = "variable.other.column";
const KEYWORD = "keyword.control";
const PARAMETER = "variable.parameter";
const QUERY = "entity.name.function.query";

const onigLib = oniguruma.loadWASM(readFileSync(require.resolve("vscode-oniguruma/release/onig.wasm"))).then(() => oniguruma);

function load(files) {
  const loadGrammar = async (scope) => files[scope] && JSON.parse(readFileSync(files[scope], "utf8"));
  return new textmate.Registry({ onigLib, loadGrammar }).loadGrammar("source.scaf");
}

const withSql = load({ "source.scaf": SCAF, "source.sql": SQL });

/** The scopes of each character of a text, and how many rules are open at its end. */
async function tokenize(text, grammar = withSql) {
  const scopes = [];
  let state = textmate.INITIAL;
  for (const line of text.split("\n")) {
    const { tokens, ruleStack } = (await grammar).tokenizeLine(line, state);
    for (let at = 0; at <= line.length; at++) {
      scopes.push(tokens.findLast((token) => token.startIndex <= at).scopes);
    }
    state = ruleStack;
  }
  return { scopes, open: state.depth - 1 };
}

/**
 * Asserts that the text leaves nothing open, and that each part between « and » has its scope.
 * The scopes are in the order of the parts, and the last one serves for the rest. `!` negates one.
 */
async function check(marked, wanted, grammar = withSql) {
  const pieces = marked.split(/[«»]/);
  const { scopes, open } = await tokenize(pieces.join(""), grammar);
  const parts = (pieces.length - 1) / 2;
  assert.ok(parts >= wanted.length, `${marked} has too few marks`);
  for (let part = 0; part < parts; part++) {
    const text = pieces[2 * part + 1];
    const start = pieces.slice(0, 2 * part + 1).join("").length;
    for (const claim of (wanted[part] ?? wanted.at(-1)).split(" ")) {
      const scope = claim.replace("!", "");
      for (const found of scopes.slice(start, start + text.length)) {
        const has = found.some((name) => `${name}.`.startsWith(`${scope}.`));
        assert.equal(has, claim === scope, `«${text}» in ${marked}: wanted ${claim}, found ${found.join(" ")}`);
      }
    }
  }
  assert.equal(open, 0, `${marked} leaves a scope open`);
}

const inTest = (marked, wanted) => check(`Q { test "t" {\n${marked}\n} }`, wanted);

test("a comment runs to the end of its line, and hides what is in it", async () => {
  await check('«// test "a` {»\n«query» Q `x`', ["comment.line !keyword !string", KEYWORD]);
  await inTest('url: «"a//b"»', ["string !comment"]);
});

test("escapes are marked, and unknown ones are illegal", async () => {
  await inTest(String.raw`a: "«\t\"\\\x41\u00e9\U0001F600\101»" b: '«\'»'`, ["constant.character.escape"]);
  await inTest(String.raw`a: "«\d» «\u»12"`, ["invalid.illegal"]);
  await inTest(String.raw`a: «'say "hi"'» b: «"\\"» «c»: 1`, ["string.quoted.single", "string.quoted.double", COLUMN]);
});

test("a string that is not closed ends with its line", async () => {
  await inTest('a: «"open }»\n«b»: 1', ["string", `${COLUMN} !string`]);
});

test("numbers and constants are marked in every spelling", async () => {
  await inTest("a: [«-3», «1_000», «2.50», «1e-9», «0xFF», «0o17», «0b101»]", ["constant.numeric"]);
  await inTest("a: [«null», «nil», «true», «false», «any»] b: «any»", ["constant.language"]);
  await inTest("«a1»: 1 «nullable»: 2", [`${COLUMN} !constant`]);
});

test("parameters are marked by name and by number", async () => {
  await inTest("«$sku»: 1 «$1»: 2 «$größe»: 3 assert { n == «$sku» }", [PARAMETER]);
});

test("a directive has a name and arguments", async () => {
  const directive = "entity.name.function.decorator";
  await check('«@parallel»\n«@retry»(«3», «delay»: «"1s"»)', [directive, directive, "constant.numeric", PARAMETER, "string"]);
});

test("keywords are marked", async () => {
  await check('«import» "./a" «query» Q «from» "q.sql" «on» sqlite `x` «teardown» { «load» t [] }', [KEYWORD]);
  await check('Q { «setup» a «group» "g" { «test» "t" {} } }', [KEYWORD]);
  await inTest('«rows» «ordered» «subset» [] «affected» 2 «fails» «with» "1" «fails» «matching» "x"', [KEYWORD]);
  await inTest('«cases» «from» "c.csv" «assert» Other() «rows» «ordered» [] «assert» Other «rows» []', [KEYWORD]);
});

test("a query is marked where it is declared, tested and called", async () => {
  await check("query «Find» `x` «Find» { setup «Add»($a: 1) } lib.«Find» { setup { lib.«Seed» } }", [QUERY]);
  await check("query «rows» `x` «rows» { setup «load»() }", [`${QUERY} !keyword`]);
  await check('import «lib» "./a" «lib».Find { setup «lib».Add() }', ["entity.name.namespace"]);
});

test("tests and groups have names", async () => {
  const wanted = ["entity.name.section.group", "entity.name.section.test", "constant.character.escape"];
  await check(String.raw`Q { group «'g {'» { test «"a \" b"» {} test "«\n»" {} } }`, wanted);
});

test("a word before a colon is a column, even if it is a keyword", async () => {
  const words = "query import setup teardown test group load from on rows assert cases affected fails with null any in";
  for (const word of words.split(" ")) {
    const marked = `«${word}»: 1 «${word}» : 1 rows [{«${word}»: 1}] assert { a == {«${word}»: 1} }`;
    await inTest(marked, [`${COLUMN} !keyword !constant`]);
  }
});

test("a column may be dotted or quoted", async () => {
  await inTest('«doc.items.0.id»: 1 «rows.test»: 1 «"count(*)"»: 3', [`${COLUMN} !keyword !constant`]);
});

test("a row that a setup keeps is marked where it is kept and read", async () => {
  await check("setup { «mug» = Add() «test» = `x` }", ["variable.other.row !keyword"]);
  await inTest("$id: «test».id ids: [«mug».id] affected «mug».n", ["variable.other.row !keyword"]);
});

test("load names a table", async () => {
  await check('setup { load «shop."order lines"» [] load «group» { | a | } }', ["entity.name.type.table !keyword"]);
});

test("a table has columns in its first row, and values in the others", async () => {
  const table = 'cases {\n| «group» | «"a|b"» | «$n» | // why\n|«:--»|---|--:|\n| «"}"» | {a: [1]} | «-4» |\n}\n«affected» 1';
  const column = `${COLUMN} !keyword`;
  await inTest(table, [column, column, PARAMETER, "punctuation.separator.table", `string !${COLUMN}`, "constant.numeric", KEYWORD]);
});

test("a condition has operators, functions and columns", async () => {
  await inTest("assert { a «>=» 1 «&&» «!»b «||» c «not» «in» 1«..»3; d «??» 2 «**» 3 «-»1; e «matches» 'x' }", ["keyword.operator"]);
  await inTest("assert { «any»(rows, .n > «len»(a)) }", ["support.function"]);
  await inTest("assert { all(«rows», {«#».n > 0}) }", ["variable.language"]);
  await inTest("assert { a?.«b».«0».«in» == 1 }", ["variable.other.property !keyword !constant"]);
  await inTest("assert { «group» == «test»\n«matches» == 3 } assert Q($a: «from») { «query» }", [`${COLUMN} !keyword`]);
});

test("the colon of a choice or a slice makes no column", async () => {
  await inTest('assert { a ? «null» : b[«1»:3]; a ? «"x"» : "y" }', ["constant.language", "constant.numeric", `string !${COLUMN}`]);
});

test("an assert ends with its conditions", async () => {
  await inTest("assert `x` on sqlite from 'a.sql'\n{ «a» }\n«affected» 1", ["meta.condition", `${KEYWORD} !meta.assert`]);
});

for (const fence of ["`", "```"]) {
  const body = (sql) => `query Q ${fence}${sql}${fence}`;

  test(`a body in ${fence} is SQL`, async () => {
    await check(body("«SELECT» 1"), [`${EMBEDDED} keyword.other.DML.sql`]);
    await check(body("«SELECT» 1\n\n«FROM» t\n«WHERE» a"), [`${EMBEDDED} keyword.other.DML.sql`]);
    await check(body("\n/* a\n«SELECT»\n*/\n"), [`${EMBEDDED} comment.block !keyword`]);
    await check(`query Q «${fence}»x«${fence}»`, [`punctuation.section.embedded !${EMBEDDED}`]);
  });

  test(`a body in ${fence} has parameters, but not in its strings and comments`, async () => {
    await check(body("«$a», «$1»::int\n, ARRAY[«$b»]\n, «$limit»"), [`${EMBEDDED} ${PARAMETER}`]);
    await check(body(`'«$a»' "«$b»" /* «$c» */ x«$d» «$e$»1$e$ -- «$f»\n'«$g»'`), [`${EMBEDDED} !${PARAMETER}`]);
  });

  test(`a body in ${fence} ends at its fence, whatever the SQL leaves open`, async () => {
    for (const opener of ["-- note", "'text", '"name', "/* note", "/* a /* b", "[a", "# note", "'\\", "$a -- b"]) {
      for (const sql of [opener, `SELECT ${opener}`, `\nSELECT ${opener}`, `SELECT ${opener}\nmore`, `\n${opener}\n`]) {
        await check(`${body(sql)} «setup» a\n«query» R ${fence}y${fence}`, [`${KEYWORD} !meta.body !comment !string`]);
      }
    }
  });

  test(`a body in ${fence} ends even where no SQL grammar is installed`, async () => {
    const wanted = [EMBEDDED, PARAMETER, EMBEDDED, `${KEYWORD} !meta.body`];
    await check(`${body("«a» «$b»\n«c»")} «setup» d`, wanted, load({ "source.scaf": SCAF }));
  });
}

test("three backticks hold backticks, and two are an empty body", async () => {
  await check("query Q ```SELECT «`a`»\nFROM «`t`»``` «setup» `` «teardown» a", [EMBEDDED, EMBEDDED, `${KEYWORD} !meta.body`]);
});

test("a body or block that is not closed stays open", async () => {
  for (const text of ["query Q `SELECT 1", "query Q ```SELECT 1`", 'Q { test "t" {}']) {
    assert.ok((await tokenize(text)).open > 0, text);
  }
});

test("every example plan ends with no open scope, and has nothing illegal", async () => {
  const files = readdirSync(PLANS, { recursive: true }).filter((name) => name.endsWith(".scaf"));
  assert.ok(files.length > 0);
  for (const file of files) {
    const { scopes, open } = await tokenize(readFileSync(path.join(PLANS, file), "utf8"));
    assert.equal(open, 0, file);
    assert.ok(!scopes.flat().some((scope) => scope.startsWith("invalid")), file);
  }
});
