"""What a statement does that a rollback cannot undo, as far as its own words tell."""

import re
from collections.abc import Sequence
from itertools import pairwise

from dialects.mysql.blocks import is_block, routine_kind, starts_statement
from dialects.mysql.tokens import name_of
from scheduler.dialect import Effect

READS = {"SELECT", "WITH", "(", "VALUES", "TABLE", "SHOW", "DESCRIBE", "DESC", "EXPLAIN", "HELP"}
WRITES = {"INSERT", "REPLACE", "UPDATE", "DELETE", "LOAD"}
_OTHERS = {"CALL", "DO", "SIGNAL", "RESIGNAL", "GET", "CHECKSUM", "ANALYZE"}
_TRANSACTION = {"BEGIN", "COMMIT", "ROLLBACK", "SAVEPOINT", "RELEASE", "XA"}
_SESSION = {"SET", "PREPARE", "EXECUTE", "DEALLOCATE", "HANDLER"}
_DEFINITIONS = {"CREATE", "ALTER", "DROP", "RENAME"}
_COMMITTING = {*_DEFINITIONS, "TRUNCATE", "LOCK", "UNLOCK", "CHECK", "OPTIMIZE", "REPAIR"}
_SERVER = {
    *("GRANT", "REVOKE", "FLUSH", "RESET", "PURGE", "KILL", "SHUTDOWN", "RESTART", "INSTALL"),
    *("UNINSTALL", "CHANGE", "START", "STOP", "BINLOG", "BACKUP", "CACHE", "CLONE", "IMPORT"),
}
_KNOWN = READS | WRITES | _OTHERS | _TRANSACTION | _SESSION | _COMMITTING | _SERVER | {"USE"}
# An event is not among them, since it runs by itself.
_OF_ONE_DATABASE = {"TABLE", "TABLES", "VIEW", "INDEX", "SEQUENCE", "PREPARE"}
_OF_ONE_DATABASE |= {"TRIGGER", "PROCEDURE", "FUNCTION", "PACKAGE"}
_OF_THE_SERVER = {"DATABASE", "SCHEMA", "USER", "ROLE", "SERVER", "TABLESPACE", "LOGFILE", "EVENT"}
_OF_THE_SERVER |= {"INSTANCE", "RESOURCE", "REFERENCE"}
_FILES = {("INTO", "OUTFILE"), ("INTO", "DUMPFILE"), ("DATA", "DIRECTORY"), ("INDEX", "DIRECTORY")}
_REMOTE_TABLE = re.compile(r"\bENGINE (= )?\W?(FEDERATED|CONNECT|SPIDER|S3|SPHINX)\b", re.I)
_SETS_SERVER = re.compile(
    r"(^SET|,) (@ @ )?(GLOBAL|PERSIST|PERSIST_ONLY) (\. )?\S+ (\. \S+ )?(: )?="
    r"|^SET (GLOBAL|PASSWORD (FOR|=)|DEFAULT ROLE|RESOURCE GROUP)"
)
_SETS_TRANSACTION = re.compile(
    r"(^SET|,) (@ @ )?((SESSION|LOCAL) (\. )?)?(`?AUTOCOMMIT`? (: )?=|TRANSACTION [IR])", re.I
)
_SESSION_FUNCTIONS = {
    *("GET_LOCK", "RELEASE_LOCK", "RELEASE_ALL_LOCKS", "IS_FREE_LOCK"),
    *("IS_USED_LOCK", "FOUND_ROWS", "ROW_COUNT", "LASTVAL", "WARNINGS", "DIAGNOSTICS"),
}


def without_prefix(words: Sequence[str]) -> Sequence[str]:
    """The statement that MariaDB's `SET STATEMENT ... FOR` runs."""
    while list(words[:2]) == ["SET", "STATEMENT"] and "FOR" in words[:-1]:
        words = words[words.index("FOR") + 1 :]
    return words


def is_known(words: Sequence[str]) -> bool:
    return without_prefix(words)[0] in _KNOWN or is_block(words)


def effects_of(words: Sequence[str]) -> set[Effect]:
    words = without_prefix(words)
    if is_block(words):
        return {"session", *(each for each in effects_of_code(words) if each != "transaction")}
    if kind := routine_kind(words):  # its body does not run now
        is_local = kind != "EVENT" and "SONAME" not in words
        return {"permanent"} if is_local else {"permanent", "server"}
    effects = _of_command(words)
    if not _FILES.isdisjoint(pairwise(words)):
        effects |= {"permanent", "server"}
    if "permanent" not in effects and _uses_session(words):
        effects.add("session")
    return effects


def effects_of_code(words: Sequence[str]) -> set[Effect]:
    """Those of all the statements in the body of a routine. A SET there is mostly of a local name."""
    effects: set[Effect] = {"session"} if _uses_session(words) else set()
    if not _FILES.isdisjoint(pairwise(words)):
        effects |= {"permanent", "server"}
    for index, (word, after) in enumerate(pairwise([*words, ";"])):
        if word not in _KNOWN or word == "BEGIN" or after in ("(", "END", "ELSE", "WHEN"):
            continue
        if index == 0 or starts_statement(words, index):
            end = words.index(";", index) if ";" in words[index:] else len(words)
            found = _of_command(without_prefix(words[index:end]))
            effects |= found - {"session"} if word == "SET" else found
    return effects


def _of_command(words: Sequence[str]) -> set[Effect]:
    first, second, *_ = [*words[:2], ""]
    if first in _TRANSACTION or (first, second) == ("START", "TRANSACTION"):
        return {"transaction"}
    if first in _SERVER or (first, second) == ("LOAD", "INDEX"):
        return {"permanent", "server"}
    if first == "USE":
        return {"session", "server"}
    if first == "SET":
        return _of_setting(" ".join(words))
    if first in _DEFINITIONS:
        return _of_definition(words)
    if first in _COMMITTING or (first == "ANALYZE" and {"TABLE", "TABLES"} & {*words[1:3]}):
        return {"permanent"}
    return {"session"} if first in _SESSION else set()


def _of_setting(outline: str) -> set[Effect]:
    if _SETS_SERVER.search(outline):
        return {"permanent", "server"}
    return {"transaction"} if _SETS_TRANSACTION.search(outline) else {"session"}


def _of_definition(words: Sequence[str]) -> set[Effect]:
    kinds = (word for word in words if word in _OF_ONE_DATABASE or word in _OF_THE_SERVER)
    kind = next(kinds, "")
    if words[0] == "ALTER" and len(words) > 2 and words[2] in ("DEFAULT", "CHARACTER", "COLLATE"):
        return {"permanent"}  # with no name, it is the current database
    if kind in _OF_THE_SERVER or (kind == "TABLE" and _REMOTE_TABLE.search(" ".join(words))):
        return {"permanent", "server"}
    is_temporary = kind and words[words.index(kind) - 1] == "TEMPORARY"
    return {"session"} if is_temporary or kind == "PREPARE" else {"permanent"}


def _uses_session(words: Sequence[str]) -> bool:
    """A variable with one @ is the session's. To read a setting, which has two, changes nothing."""
    if not _SESSION_FUNCTIONS.isdisjoint(words):
        return True
    if "LAST_INSERT_ID" in words and re.search(r"LAST_INSERT_ID \( [^)]", " ".join(words)):
        return True
    return "@" in words and any(
        word == "@" and before != "@" and (name_of(after) or after.startswith("'"))
        for before, word, after in zip(["", *words], words, words[1:], strict=False)
    )
