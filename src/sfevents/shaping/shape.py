"""One sink's options for what it gets, and applying them to a page."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from sfevents.errors import ConfigError
from sfevents.records.catalogue import Entry, Selection, parent_of, select
from sfevents.records.page import Page
from sfevents.shaping.hiding import Hidden, Hiding
from sfevents.shaping.privacy import Privacy
from sfevents.shaping.rules import Action, Offer, Rule

Names = str | list[str] | None

IDLE = (
    "None of its sources is in this run, so it is left out. Name them in the command, or add them "
    "to sources under [sync]."
)


class Shape:
    """Its keywords are options of every sink. With none, it changes nothing."""

    def __init__(
        self,
        declared: Sequence[Entry] = (),
        *,
        sources: Names = None,
        drop: Names = None,
        hash: Names = None,
        hash_key: str | None = None,
        mask: Names = None,
        nulls: bool = True,
        format: str = "plain",
    ) -> None:
        if sources is not None and not words_in(sources):
            raise ConfigError("sources is empty. Name some, or leave it out to get all.")
        self.routes = select(sources, declared) if sources else None
        by_action: dict[Action, Names] = {"drop": drop, "hash": hash, "mask": mask}
        rules = [
            Rule.parse(action, word, declared)
            for action, names in by_action.items()
            for word in words_in(names)
        ]
        if words_in(hash) and not hash_key:
            raise ConfigError(
                'hash needs hash_key, a long random secret, as in hash_key = "${HASH_KEY}". '
                "Without one, anyone could test a guess."
            )
        if format.lower() not in ("plain", "ocsf"):
            raise ConfigError('format must be "ocsf" or "plain".')
        self.is_ocsf = format.lower() == "ocsf"
        self.omits_nulls = not nulls
        self._privacy = Privacy(rules, hash_key or "", omits_nulls=self.omits_nulls)
        hidden = {Hidden(r.action, r.source.name if r.source else "", r.field) for r in rules}
        self.hiding = Hiding(tuple(sorted(hidden)), "ocsf" if self.is_ocsf else "")

    def wants(self, source: str) -> bool:
        return self.routes is None or self.routes.includes(source)

    def objections(self, offer: Offer) -> list[str]:
        """Why nothing may be sent."""
        return list(
            filter(None, (rule.objection(self._part_of(offer)) for rule in self._privacy.rules))
        )

    def cautions(self, offer: Offer) -> list[str]:
        return list(
            filter(None, (rule.caution(self._part_of(offer)) for rule in self._privacy.rules))
        )

    def _part_of(self, offer: Offer) -> Offer:
        fields = {entry: names for entry, names in offer.fields.items() if self.wants(entry.name)}
        return Offer(fields, offer.log_types)

    def columns_named(self) -> dict[str, bool]:
        """Each name that can only be a log file's column, with whether a page has had it."""
        rules = (rule for rule in self._privacy.rules if rule.may_be_a_column)
        return {
            str(rule): rule in self._privacy.used for rule in rules if not rule.is_known(Offer())
        }

    def apply(self, page: Page) -> Page:
        page = self._privacy.apply(page)
        if not self.is_ocsf:
            return page
        from sfevents.shaping.ocsf import render  # its mapping takes a moment to load

        return replace(page, render=render)


def words_in(names: Names) -> list[str]:
    listed = [names] if isinstance(names, str) else names or []
    return [word for text in listed for word in re.findall(r"[^\s,;]+", text)]


def routed(selection: Selection, shapes: Iterable[Shape]) -> Selection:
    """The part of a selection that some sink wants."""
    shapes = list(shapes)
    if not shapes:
        return selection
    named = [entry for shape in shapes if shape.routes for entry in shape.routes.entries]
    entries: dict[str, Entry] = {
        entry.name.lower(): entry
        for entry in (*selection.entries, *named)
        if selection.includes(entry.name) and any(shape.wants(entry.name) for shape in shapes)
    }
    kept = {entry.name for entry in entries.values()}
    # The org must offer what a route names, as it must what a command names.
    asked = [selection.groups, *(shape.routes.groups for shape in shapes if shape.routes)]
    groups = {
        word: within
        for each in asked
        for word, names in each.items()
        if (within := frozenset(name for name in kept if {name, parent_of(name)} & names))
    }
    return Selection(tuple(entries.values()), groups)
