"""Drops, hashes and masks a page's fields, and every copy that we keep of them."""

import functools
import re
from collections.abc import Callable, Sequence
from datetime import datetime
from hashlib import blake2b
from typing import Any, NamedTuple

import msgspec

from sfevents.records.identity import as_text
from sfevents.records.meanings import ADDED_NAME, Role, inner_value, is_log_file, is_long_form
from sfevents.records.page import FormsAsked, Page
from sfevents.records.schema import Kind, Schema
from sfevents.records.slices import Columns
from sfevents.shaping.masking import MASK, masker_for
from sfevents.shaping.rules import ACTIONS, Action, Rule

_OURS = ("sf_org", "sf_source", "sf_id")
_LONG_ID = re.compile(r"(?=.{0,14}\d)[A-Za-z0-9]{18}")

_Change = Callable[[Any], str | None]


class _Plan(NamedTuple):
    schema: Schema
    actions: dict[str, Action]


class Privacy:
    def __init__(self, rules: Sequence[Rule], key: str, *, omits_nulls: bool) -> None:
        self.rules = sorted(rules, key=lambda rule: ACTIONS.index(rule.action))
        self.used: set[Rule] = set()
        """The rules that have named a field so far."""
        self._omits_nulls = omits_nulls
        self._plans: dict[Schema, _Plan] = {}
        self._forms_asked: FormsAsked = set()
        # BLAKE2b takes a key of at most 64 bytes, so the key's own digest is used.
        self._hash = functools.partial(
            _hash, blake2b(key=blake2b(key.encode()).digest(), digest_size=16)
        )

    def apply(self, page: Page) -> Page:
        if not (self.rules or self._omits_nulls):
            return page
        schema, actions = self._plan_for(page.schema)
        columns = page.columns()
        shaped = {name: columns[name] for name in schema.attributes}
        for name, action in actions.items():
            if action != "drop":
                shaped[name] = _changed(columns, name, self._change(schema.source, name, action))

        def what_may_stay(unfit: dict[str, Any]) -> dict[str, Any] | None:
            """Cells beyond a log file's header have no name that a rule could give."""
            stays = (name for name in unfit if name not in actions)
            return {n: unfit[n] for n in stays if n in schema.kinds or not self.rules} or None

        shaped["sf_unfit"] = [unfit and what_may_stay(unfit) for unfit in columns["sf_unfit"]]
        return page.recast(schema, shaped, self._forms_asked)

    def _plan_for(self, schema: Schema) -> _Plan:
        if schema not in self._plans:
            actions: dict[str, Action] = {}
            for name in (name for name in schema.kinds if name not in (*_OURS, "sf_time")):
                for rule in (rule for rule in self.rules if rule.names(schema.source, name)):
                    actions.setdefault(name, rule.action)
                    self.used.add(rule)
            if ADDED_NAME in schema.kinds and (action := _action_for_name(schema, actions)):
                actions[ADDED_NAME] = action
            fields: dict[str, Kind] = {
                name: "text" if name in actions else kind
                for name, kind in schema.kinds.items()
                if name not in _OURS and actions.get(name) != "drop"
            }
            shaped = schema.with_only(fields, omits_nulls=self._omits_nulls)
            self._plans[schema] = _Plan(shaped, actions)
        return self._plans[schema]

    def _change(self, source: str, name: str, action: Action) -> _Change:
        change = self._hash if action == "hash" else masker_for(name)
        if action == "mask" and is_log_file(source):
            change = functools.partial(_masked_inside, change)

        def changed(value: Any) -> str | None:
            if value is None or isinstance(value, str):
                return value and change(value)
            return MASK if action == "mask" else change(_as_text(value))

        return changed


def _changed(columns: Columns, name: str, change: _Change) -> list[str | None]:
    values = columns[name]
    if any(columns["sf_unfit"]):  # the column is text now, so they fit
        pairs = zip(values, columns["sf_unfit"], strict=True)
        return [change(unfit.get(name, value) if unfit else value) for value, unfit in pairs]
    # Most values of most fields repeat.
    return list(map({value: change(value) for value in set(values)}.get, values))


def _action_for_name(schema: Schema, actions: dict[str, Action]) -> Action | None:
    """The name that we add would give away the name or id that it stands for."""
    user = schema.meanings.fields(Role.USER_ID, Role.USER_NAME, Role.ADDED_NAME)
    # An id whose long form alone is dropped is not hidden.
    short_forms = [name for name in user if not is_long_form(name)]
    has_short_id = not set(short_forms).isdisjoint(schema.meanings.fields(Role.USER_ID))
    hidden = (actions[name] for name in (short_forms if has_short_id else user) if name in actions)
    return min(hidden, key=ACTIONS.index, default=None)


def _masked_inside(mask: Callable[[str], str], cell: str) -> str:
    return mask(value) if (value := inner_value(cell)) else cell


def _as_text(value: Any) -> str:
    return as_text(msgspec.to_builtins(value) if isinstance(value, datetime) else value)


def _hash(keyed: blake2b, text: str) -> str:
    """The last three characters of a long id only spell out the case of the others."""
    hasher = keyed.copy()
    is_long_id = len(text) == 18 and _LONG_ID.fullmatch(text)  # the length is far quicker to test
    hasher.update((text[:15] if is_long_id else text).encode())
    return hasher.hexdigest()
