"""Steps on whole columns, in which None means that a row has no value."""

from typing import Any

Column = list[Any]


# `any` and `all` settle most columns faster than a search for None does.
def is_empty(column: Column) -> bool:
    return not any(column) and column.count(None) == len(column)


def is_full(column: Column) -> bool:
    return all(column) or None not in column


def filled(column: Column | None, others: Column) -> Column:
    """The column, with the other's value wherever it has none."""
    if column is None:
        return others
    if is_full(column):
        return column
    return [other if one is None else one for one, other in zip(column, others, strict=True)]


def without(column: Column, taken: Column) -> Column:
    """The column, with None wherever `taken` has a value."""
    if is_full(taken):
        return [None] * len(column)
    return [one if other is None else None for one, other in zip(column, taken, strict=True)]
