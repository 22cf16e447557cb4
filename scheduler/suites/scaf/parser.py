"""Parses a `.scaf` file by recursive descent, carrying on after an error to find the others."""

from collections.abc import Callable
from pathlib import PurePosixPath

from scheduler.checks.conditions.tree import Condition
from scheduler.checks.setup_rows import SetupValue
from scheduler.errors import InputError, Problems, did_you_mean
from scheduler.spans import Source, Span
from scheduler.suites.expressions import literals
from scheduler.suites.expressions.conditions import OPERATOR_WORDS, check_pattern, parse_condition
from scheduler.suites.expressions.tokens import END, Cursor, is_name, is_parameter, is_string
from scheduler.suites.model import ExpectedError
from scheduler.suites.scaf import row_sets, tree

TOP_WORDS = ("import", "query", "setup", "teardown")
BLOCK_WORDS = ("test", "group", "setup", "teardown")
TEST_WORDS = ("assert", "rows", "affected", "fails", "cases", "setup")
_REPEATABLE = ("assert", "rows", "setup")  # a second setup gets an error of its own
_RESERVED_NAMES = ("rows", "any", *literals.CONSTANTS, *OPERATOR_WORDS)


def parse(source: Source, problems: Problems, nesting: int = 100) -> tree.File:
    """All of the file that parses. What does not is in `problems`."""
    return parse_tokens(Cursor(source, nesting), problems)


def parse_tokens(cursor: Cursor, problems: Problems) -> tree.File:
    return _Parser(cursor, problems).file()


class _Parser:
    """The parser of one `.scaf` file, with a method for each construct."""

    def __init__(self, cursor: Cursor, problems: Problems) -> None:
        self.cursor = cursor
        self.problems = problems
        self.result = tree.File(tree.Block("", (), Span(cursor.source, 0)))

    def file(self) -> tree.File:
        def file_directives() -> None:
            self.result.root.directives = self._directives()

        self._recovering(file_directives)
        while self.cursor.token != END:
            self._recovering(self._top_item)
        self.result.has_stand_ins = self.cursor.has_stand_ins
        return self.result

    def _recovering(self, parse_item: Callable[[], None]) -> None:
        """After an error, resume at the next line that is outside the item's brackets."""
        cursor = self.cursor
        start = cursor.position
        depth = cursor.depth
        try:
            parse_item()
        except InputError as error:
            if cursor.token != END or self.result.is_whole:  # else it is an echo of the last one
                self.problems.extend(error.problems)
            self.result.is_whole = False
            failed_at = cursor.position
            cursor.position = start
            cursor.depth = depth
            braces = 0
            while cursor.token != END:
                is_outside = cursor.position >= max(start + 1, failed_at) and braces <= 0
                if is_outside and ((cursor.token == "}" and depth) or self._at_item()):
                    return
                token = cursor.take()
                if token == "{":
                    braces += 1
                elif token == "}":
                    braces -= 1

    def _at_item(self) -> bool:
        token = self.cursor.token
        after = self.cursor.peek()
        if not self.cursor.starts_line:
            return False
        is_word = token in TOP_WORDS or token in BLOCK_WORDS
        return (
            token.startswith("@") or (is_word and after != ":") or (is_name(token) and after == "{")
        )

    def _top_item(self) -> None:
        cursor = self.cursor
        root = self.result.root
        directives = self._directives()
        token = cursor.token
        cursor.mark()
        if token in TOP_WORDS or token in (";", END):
            self._refuse(directives)
        if token == "import":
            self._import()
        elif token == "query":
            self._query()
        elif token in ("setup", "teardown"):
            self._attach_script(root)
        elif token in ("test", "group") and is_string(cursor.peek()):
            hint = f'put it in the scope of a query: Query {{ {token} "name" {{ ... }} }}'
            raise InputError(f"a {token} cannot stand alone", at=cursor.here, hint=hint)
        elif is_name(token) and cursor.peek() in ("{", "."):
            query = self._reference()
            name = f"{query.module}.{query.name}" if query.module else query.name
            self._block(root, tree.Block(name, directives, query.at, query))
        elif not cursor.accept(";"):
            hint = did_you_mean(token, TOP_WORDS, otherwise="a scope reads QueryName { ... }")
            raise cursor.unexpected("an import, query, setup, teardown or scope", hint)

    def _refuse(self, directives: tuple[tree.Directive, ...]) -> None:
        for directive in directives:
            hint = "put it before a test, group or scope, or at the very top of the file"
            self.problems.error(f"@{directive.name} applies to nothing", at=directive.at, hint=hint)

    def _directives(self) -> tuple[tree.Directive, ...]:
        cursor = self.cursor
        found = []
        while cursor.token.startswith("@"):
            cursor.mark()
            at = cursor.here
            name = cursor.take()[1:]
            arguments = []
            named = dict[str, object]()
            for _ in (
                cursor.items(")", "separate arguments with commas") if cursor.accept("(") else ()
            ):
                if cursor.peek() == ":":
                    key = literals.new_key(cursor, named)
                    named[key] = literals.value(cursor)
                else:
                    arguments.append(literals.value(cursor))
            found.append(tree.Directive(name, tuple(arguments), named, at))
        return tuple(found)

    def _import(self) -> None:
        cursor = self.cursor
        imports = self.result.imports
        cursor.take()
        alias = cursor.take() if is_name(cursor.token) else None
        is_new = alias not in imports
        if alias is not None and is_new:
            imports[alias] = None
        at = cursor.here
        path = literals.string(cursor, "a path in quotes", 'write import name "./path"')
        if alias is None:
            alias = PurePosixPath(path.replace("\\", "/")).name.partition(".")[0]
            is_new = alias not in imports
        if not is_new:
            hint = f'give one another name: import other "{path}"'
            raise InputError(f"two imports are named {alias!r}", at=at, hint=hint)
        imports[alias] = tree.Import(path, at)

    def _query(self) -> None:
        cursor = self.cursor
        queries = self.result.queries
        cursor.take()
        at = cursor.here
        name = cursor.name("the query's name", "write query Name `SELECT ...`")
        if name in queries:
            self.problems.error(f"the query {name!r} is repeated", at=at, hint="rename one of them")
        queries[name] = None
        queries[name] = self._text()

    def _text(self) -> tree.Text:
        cursor = self.cursor
        default = self._body_or_file()
        variants = []
        while cursor.token == "on" and is_name(cursor.peek()):
            cursor.take()
            at = cursor.here
            dialect = cursor.take()
            variants.append(tree.Variant(dialect, self._body_or_file(), at))
        return tree.Varying(default, tuple(variants)) if variants else default

    def _body_or_file(self) -> tree.Body | tree.FromFile:
        return row_sets.from_file(self.cursor) if self.cursor.token == "from" else self._body()

    def _body(self) -> tree.Body:
        token = self.cursor.token
        at = self.cursor.here
        if not token.startswith("`"):
            raise self.cursor.unexpected(
                "a query body", 'put it in backticks, or write from "q.sql"'
            )
        fence = "```" if token.startswith("```") else "`"
        if len(token) < 2 * len(fence) or not token.endswith(fence):
            raise InputError("this body does not end", at=at, hint=f"close it with {fence}")
        self.cursor.take()
        return tree.Body(token[len(fence) : -len(fence)], at.shifted(len(fence)))

    def _block(self, parent: tree.Block, block: tree.Block) -> None:
        cursor = self.cursor
        cursor.expect("{", "its tests go between braces")
        parent.children.append(block)
        with cursor.nested():
            while not cursor.accept("}"):
                if cursor.token == END:
                    raise InputError("this block does not end", at=block.at, hint="add a }")
                self._recovering(lambda: self._block_item(block))

    def _block_item(self, block: tree.Block) -> None:
        cursor = self.cursor
        directives = self._directives() if cursor.token.startswith("@") else ()
        token = cursor.token
        at = cursor.here
        cursor.mark()
        if token in ("test", "group"):
            cursor.position += 1
            name = literals.string(cursor, "a name in quotes", f'write {token} "name" {{ ... }}')
            if token == "test":
                block.children.append(self._test(tree.Test(name, directives, at)))
            else:
                self._block(block, tree.Block(name, directives, at))
            return
        self._refuse(directives)
        if token in ("setup", "teardown"):
            self._attach_script(block)
        elif token != "}" and not (cursor.accept(",") or cursor.accept(";")):
            otherwise = 'parameters and columns go inside a test "name" { ... }; is a } missing?'
            hint = did_you_mean(token, BLOCK_WORDS, otherwise=otherwise)
            raise cursor.unexpected("a test, group, setup or teardown", hint)

    def _attach_script(self, owner: tree.Block | tree.Test) -> None:
        cursor = self.cursor
        at = cursor.here
        word = cursor.take()
        if getattr(owner, word) is not None:
            hint = f"list all of its items in one: {word} {{ ... }}"
            self.problems.error(f"there is already a {word} here", at=at, hint=hint)
        if not cursor.accept("{"):
            setattr(owner, word, tree.Script((self._script_item(),), at))
            return
        items = []
        while not cursor.accept("}"):
            if not (cursor.accept(";") or cursor.accept(",")):
                cursor.mark()
                items.append(self._script_item())
        setattr(owner, word, tree.Script(tuple(items), at))

    def _script_item(self) -> tree.Item:
        cursor = self.cursor
        token = self.cursor.token
        if self._at_text():
            return self._text()
        if is_name(token) and cursor.peek() == "=":
            return self._keep()
        if token == "load" and (is_name(cursor.peek()) or is_string(cursor.peek())):
            at = cursor.here
            cursor.take()
            table = [self._table_name()]
            while cursor.accept("."):
                table.append(self._table_name())
            return tree.Load(tuple(table), row_sets.row_set(cursor), at)
        if is_name(token):
            return self._reference()
        hint = 'write a `body`, a module, Query($a: 1), from "file.sql" or load table [...]'
        raise cursor.unexpected("something to run", hint)

    def _at_text(self) -> bool:
        token = self.cursor.token
        return token.startswith("`") or (token == "from" and is_string(self.cursor.peek()))

    def _keep(self) -> tree.Keep:
        cursor = self.cursor
        at = cursor.here
        name = cursor.take()
        if name in _RESERVED_NAMES:
            raise InputError(f"{name} has a meaning of its own", at=at, hint="choose another name")
        cursor.take()
        if self._at_text():
            return tree.Keep(name, self._text(), at)
        if not is_name(cursor.token):
            raise cursor.unexpected("a query", f"write {name} = Query($a: 1), or give a `body`")
        return tree.Keep(name, self._reference(), at)

    def _table_name(self) -> str:
        cursor = self.cursor
        return cursor.take() if is_name(cursor.token) else literals.string(cursor, "a table's name")

    def _reference(self) -> tree.Reference:
        cursor = self.cursor
        at = cursor.here
        module = None
        name = cursor.take()
        if cursor.accept("."):
            module = name
            name = cursor.name("a query's name", "write module.Query($a: 1)")
        if not cursor.accept("("):
            return tree.Reference(module, name, None, at)
        arguments: dict[str, Condition] = {}
        for _ in cursor.items(")", 'arguments read ($id: 1, $title: "Dune")'):
            key = literals.new_key(cursor, {*arguments, *(f"${name}" for name in arguments)})
            arguments[key.removeprefix("$")] = parse_condition(cursor)
        return tree.Reference(module, name, arguments, at)

    def _test(self, test: tree.Test) -> tree.Test:
        cursor = self.cursor
        tokens = self.cursor.tokens
        cursor.expect("{", "its parameters and expectations go between braces")
        while (token := tokens[cursor.position]) != "}":
            cursor.mark()
            if tokens[cursor.position + 1] in (":", ".") or is_parameter(token):
                self._entry(test)
            elif token in (",", ";"):
                cursor.position += 1
            else:
                self._test_item(test)
        cursor.position += 1
        return test

    def _entry(self, test: tree.Test) -> None:
        cursor = self.cursor
        start = cursor.starts[cursor.position]
        is_column = not is_parameter(cursor.token)
        key = literals.key(cursor)
        if key in test.places:
            at = Span(cursor.source, start)
            self.problems.error(f"the key {key!r} is repeated", at=at, hint="keep one of them")
        cursor.expect(":", "write name: value")
        test.places[key] = start
        if is_column:
            test.columns[key] = literals.value(cursor)
        else:
            test.parameters[key[1:]] = literals.value(cursor)

    def _test_item(self, test: tree.Test) -> None:
        cursor = self.cursor
        token = self.cursor.token
        at = self.cursor.here
        if token in test.keywords and token not in _REPEATABLE:
            self.problems.error(f"this test already has `{token}`", at=at, hint="keep one of them")
        test.keywords += (token,)
        if token == "setup":
            self._attach_script(test)
        elif cursor.accept("assert"):
            test.asserts += (self._assert(at),)
        elif cursor.accept("rows"):
            test.rows += (self._rows(),)
        elif cursor.accept("affected"):
            test.affected = self._affected(at)
        elif cursor.accept("fails"):
            test.fails = self._fails()
        elif cursor.accept("cases"):
            test.cases = row_sets.row_set(cursor)
        else:
            hint = did_you_mean(token, TEST_WORDS, otherwise="a column reads name: value")
            if token in ("test", "group", END):
                hint = f"the test on line {test.at.line} lacks its }}"
            elif token == "teardown":
                hint = "a test has no teardown; put it in a group that has one"
            *words, last = TEST_WORDS
            raise cursor.unexpected(f"a parameter, column, {', '.join(words)} or {last}", hint)

    def _rows(self) -> tree.ExpectRows:
        modes = set()
        while self.cursor.token in ("ordered", "subset"):
            modes.add(self.cursor.take())
        rows = row_sets.row_set(self.cursor)
        return tree.ExpectRows(rows, "ordered" in modes, "subset" in modes)

    def _affected(self, at: Span) -> tree.Affected:
        cursor = self.cursor
        hint = "write how many rows the query changes, as in: affected 2"
        if not (cursor.token[:1].isdigit() or cursor.peek() == "."):
            raise cursor.unexpected("a number of rows", hint)
        count = literals.value(cursor)
        if not isinstance(count, int | SetupValue):
            raise InputError("`affected` takes a whole number", at=at, hint=hint)
        return tree.Affected(count, at)

    def _fails(self) -> ExpectedError:
        cursor = self.cursor
        hint = 'write fails with "23505", or fails matching "regex"'
        if cursor.accept("with"):
            is_bare = cursor.token[:1].isdigit()
            return ExpectedError(
                cursor.take() if is_bare else literals.string(cursor, "a code", hint)
            )
        if not cursor.accept("matching"):
            raise cursor.unexpected("`with` or `matching`", hint)
        at = cursor.here
        pattern = literals.string(cursor, "a pattern", hint)
        check_pattern(pattern, at)
        return ExpectedError(pattern=pattern)

    def _assert(self, at: Span) -> tree.Assert:
        cursor = self.cursor
        query: tree.Text | tree.Reference | None = None
        if cursor.token.startswith("`"):
            query = self._text()
        elif is_name(cursor.token):
            query = self._reference()
        if query is not None and cursor.accept("rows"):
            return tree.Assert(query, (), at, self._rows())
        cursor.expect("{", "write assert { n > 0 }, or after a query: assert Other() rows [...]")
        conditions = []
        while not cursor.accept("}"):
            if cursor.accept(";") or cursor.accept(","):
                continue
            cursor.mark()
            conditions.append(parse_condition(cursor))
            if cursor.token not in (";", ",", "}") and not cursor.starts_line:
                hint = "join conditions with && or separate them with ; and compare with =="
                raise cursor.unexpected("an operator or the end of the condition", hint)
        return tree.Assert(query, tuple(conditions), at)
