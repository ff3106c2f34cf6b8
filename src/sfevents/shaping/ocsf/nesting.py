"""Turns columns, named by their paths, into nested objects that hold no nulls."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import msgspec

from sfevents.shaping.ocsf.columns import Column, filled, is_empty, is_full
from sfevents.shaping.ocsf.mapping import Constraint, mapping

_LIST = "[]"


def nest(by_path: dict[str, Column], length: int, required: Sequence[str]) -> dict[str, Column]:
    """A column for each first step of the paths. Every row has the `required` objects."""
    attributes: dict[str, Column] = {}
    inner: dict[str, dict[str, Column]] = defaultdict(dict, {name: {} for name in required})
    for path, column in by_path.items():
        name, _, rest = path.partition(".")
        if rest:
            inner[name][rest] = column
        else:
            attributes[name] = column
    for name, paths in inner.items():
        members = nest(paths, length, ())
        if constraint := mapping().objects.get(name):
            members |= _stand_ins(constraint, members, length, name in required)
        column = objects(members, length)
        if name.endswith(_LIST):
            column = [None if each is None else (each,) for each in column]
        attributes[name.removesuffix(_LIST)] = column
    return attributes


def objects(members: dict[str, Column], length: int) -> Column:
    """An object for each row, or None where it would be empty."""
    members = {name: column for name, column in members.items() if not is_empty(column)}
    if not members:
        return [None] * length
    struct = _struct(tuple(members))
    made = list(map(struct, *members.values()))
    if any(map(is_full, members.values())):
        return made
    empty = struct()
    return [None if each == empty else each for each in made]


def _stand_ins(
    constraint: Constraint, members: dict[str, Column], length: int, is_required: bool
) -> dict[str, Column]:
    """What the objects need that would otherwise break the constraint."""
    enough = {name: members[name] for name in constraint.one_of if name in members}
    if any(map(is_full, enough.values())):
        return {}
    exists = [True] * length if is_required else objects(members, length)
    lacks = [
        present is not None and satisfied is None
        for present, satisfied in zip(exists, objects(enough, length), strict=True)
    ]
    return {
        name: filled(members.get(name), [value if lacking else None for lacking in lacks])
        for name, value in constraint.otherwise.items()
    }


@functools.lru_cache(maxsize=2048)
def _struct(names: tuple[str, ...]) -> Any:
    """Structs are several times quicker to make than dicts, and leave out None when encoded."""
    rename = {f"member_{at}": name for at, name in enumerate(names)}
    fields = [(attribute, Any, None) for attribute in rename]
    return msgspec.defstruct("Object", fields, rename=rename, omit_defaults=True, gc=False)
