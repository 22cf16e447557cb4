"""Which procedures are known to stay inside the transaction that calls them.

Many of APOC's commit in transactions of their own, or run a statement that they are given as text,
so those are judged by name alone. Any other is safe too if the server declares that it only reads.
"""

import re
from collections.abc import Iterator, Sequence

READING_MODES = ("READ", "DEFAULT")

# Neo4j's own that are declared to do more than read, and yet leave nothing after a rollback.
_BUILT_IN = re.compile(
    r"DB\.CREATE\.SET\w*VECTORPROPERTY|TX\.[GS]ETMETADATA"
    r"|DBMS\.(?:COMPONENTS|INFO|LIST\w+|QUERYJMX|SHOWCURRENTUSER|(?:CLUSTER\.)?ROUTING\.\w+)"
)
# These are declared to be reads, but change what the server collects.
_COLLECTORS = ("DB.STATS.COLLECT", "DB.STATS.STOP", "DB.STATS.CLEAR")
# Harmless as they look, `refactor.extractNode` and `refactor.cloneSubgraph` can commit, and
# `search.*` and `stats.*` read in other threads, which do not see what a setup has made.
_CONTAINED = re.compile(
    r"APOC\.(?:(?:AGG|ALGO|ATOMIC|COLL|CONVERT|DATE|HASHING|LABEL|LOCK|MAP|MATH|MERGE|META"
    r"|NEIGHBORS|NUMBER|PATH|SCORING|SPATIAL|TEMPORAL|TEXT|UTIL|CREATE)\.[\w.]+"
    r"|HELP|VERSION|LOAD\.(?:JSON\w*|XML|CSV|ARROW)|CYPHER\.RUN|WHEN|CASE"
    r"|NODES\.(?:GET|LINK|RELS|COLLAPSE|CYCLES)|GET\.(?:NODES|RELS)|SCHEMA\.(?:NODES|RELATIONSHIPS)"
    r"|GRAPH\.(?:FROM|FROMDATA|FROMDB|FROMPATHS?|FROMDOCUMENT|VALIDATEDOCUMENT)"
    r"|REFACTOR\.(?:CLONENODES|COLLAPSENODE|DELETEANDRECONNECT|FROM|INVERT|MERGE\w+"
    r"|NORMALIZEASBOOLEAN|SETTYPE|TO))"
)
# These run their statements in the caller's transaction, so it depends on what those say.
_RUNS_TEXT = ("APOC.DO.WHEN", "APOC.DO.CASE", "APOC.CYPHER.DOIT", "APOC.CYPHER.RUNWRITE")
_UNSURE = re.compile(r"(?i)CALL\b|TRANSACTIONS\b|(?:INDEX|CONSTRAINT)\s+[\w`]|\\u")


def may_commit(words: Sequence[str]) -> bool:
    """Whether a statement calls a procedure that its name alone shows to be unsafe."""
    for name, arguments in _calls(words):
        if name in _RUNS_TEXT:
            if not _are_plain_statements(name, arguments):
                return True
        elif name in _COLLECTORS or (name.startswith("APOC.") and not _CONTAINED.fullmatch(name)):
            return True
    return False


def is_contained(name: str) -> bool:
    """Whether a rollback undoes a procedure that writes, and that `may_commit` has let through."""
    return name in _RUNS_TEXT or bool(_CONTAINED.fullmatch(name) or _BUILT_IN.fullmatch(name))


def called(words: Sequence[str]) -> list[str]:
    """The names of the procedures that a statement calls, in upper case."""
    return [name for name, _ in _calls(words)]


def _calls(words: Sequence[str]) -> Iterator[tuple[str, Sequence[str]]]:
    """Each called procedure's name, and the words after it."""
    for position, word in enumerate(words):
        if word == "CALL" and words[position + 1 : position + 2] not in (["{"], ["("]):
            end = position + 2
            while words[end : end + 1] == ["."]:
                end += 2
            yield "".join(words[position + 1 : end]).replace("`", "").upper(), words[end:]


def _are_plain_statements(name: str, after: Sequence[str]) -> bool:
    """Whether each statement among the arguments is written out, and calls or batches nothing."""
    arguments = _items(after)
    if name == "APOC.DO.WHEN":
        statements = arguments[1:3]
    elif name == "APOC.DO.CASE" and arguments and arguments[0][:1] == ["["]:
        statements = _items(arguments[0])[1::2] + arguments[1:2]
    else:
        statements = arguments[:1]
    return bool(statements) and all(
        len(words) == 1 and words[0][0] in "'\"" and not _UNSURE.search(words[0])
        for words in statements
    )


def _items(words: Sequence[str]) -> list[list[str]]:
    """What commas separate inside the bracket that the words start with."""
    items: list[list[str]] = [[]]
    depth = 0
    for word in words:
        if word in (")", "]", "}"):
            depth -= 1
        if depth == 1 and word == ",":
            items.append([])
        elif depth:
            items[-1].append(word)
        if word in ("(", "[", "{"):
            depth += 1
        if not depth:
            break
    return items
