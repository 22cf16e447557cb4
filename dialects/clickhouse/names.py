"""How our databases on a server are named and marked, so that a sweep knows them.

ClickHouse keeps no list of sessions, so a database's comment says which process it belongs to.
"""

import re

from dialects._scratch import has_ended, this_process

OURS = "^schedctl_[0-9a-f]{16}(_saved)?$"


def saved_beside(scratch: str) -> str:
    """The database that holds the copies from which a scratch database's tables are restored."""
    return f"{scratch}_saved"


def owner_comment() -> str:
    machine, pid = this_process()
    return f"schedctl {machine} {pid}"


def is_abandoned(comment: str) -> bool:
    owner = re.fullmatch(r"schedctl (\w+) ([0-9]{1,9})", comment)
    return owner is not None and has_ended(owner[1], int(owner[2]))
