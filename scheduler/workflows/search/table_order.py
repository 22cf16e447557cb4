"""The order in which tables can be filled, so that each row finds those that it refers to."""

from collections.abc import Iterable, Sequence

from scheduler.workflows.search.catalogue import Key, Table


def with_parents(tables: Iterable[Table]) -> list[Table]:
    """These and all that they refer to, each after its parents unless they refer to each other."""
    found: dict[Table, None] = {}
    for table in sorted(tables, key=lambda each: each.number):
        found |= dict.fromkeys(_ancestors(table))
    return _parents_first(list(found))


def _ancestors(table: Table) -> list[Table]:
    """With the table itself."""
    found = [table]
    for each in found:
        found += [parent for parent in dict.fromkeys(each.parents) if parent not in found]
    return found


def _parents_first(tables: list[Table]) -> list[Table]:
    """Any of these tables, with their ancestors, come in the same order among themselves."""
    waiting = sorted(tables, key=lambda table: table.number)
    ordered: list[Table] = []
    while waiting:
        free = (table for table in waiting if not unmet_keys(table, ordered))
        ordered.append(table := next(free, None) or _opening_a_cycle(waiting, ordered))
        waiting.remove(table)
    return ordered


def unmet_keys(table: Table, loaded: Sequence[Table]) -> list[Key]:
    return [key for key in table.foreign_keys if key.parents[0].table not in (table, *loaded)]


def _opening_a_cycle(waiting: list[Table], loaded: list[Table]) -> Table:
    """Of a cycle that waits for nothing else, a table that can do without its parents, if any can."""

    def waits_only_for_its_cycle(table: Table) -> bool:
        return all(table in _ancestors(each) for each in _ancestors(table) if each not in loaded)

    def needs_parents(table: Table) -> bool:
        return not all(map(may_be_null, unmet_keys(table, loaded)))

    return min(filter(waits_only_for_its_cycle, waiting), key=needs_parents)


def may_be_null(key: Key) -> bool:
    return any(column.is_nullable for column in key.columns)
