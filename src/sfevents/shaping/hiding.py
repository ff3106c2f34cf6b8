"""What a sink's rules hide, in a form that can be kept and compared. It holds no key."""

import msgspec

from sfevents.records.catalogue import parent_of
from sfevents.records.meanings import groups_of
from sfevents.shaping.rules import ACTIONS, Action


class Hidden(msgspec.Struct, frozen=True, array_like=True, order=True):
    action: Action
    source: str
    """Empty for every source."""
    field: str

    def __str__(self) -> str:
        return f"{self.action} {'.'.join(filter(None, [self.source, self.field]))}"

    def covers(self, other: "Hidden") -> bool:
        sources = ("", other.source.lower(), parent_of(other.source).lower())
        is_in_group = self.field in groups_of(other.field)
        return (
            ACTIONS.index(self.action) <= ACTIONS.index(other.action)
            and self.source.lower() in sources
            and (self.field.lower() == other.field.lower() or is_in_group)
        )


class Hiding(msgspec.Struct, frozen=True, omit_defaults=True):
    rules: tuple[Hidden, ...] = ()
    format: str = ""
    """Empty for plain records."""

    def __or__(self, other: "Hiding") -> "Hiding":
        return Hiding(tuple(sorted({*self.rules, *other.rules})), self.format or other.format)

    def given_up_by(self, later: "Hiding") -> list[str]:
        """The rules that hid something which the later ones do not hide as well."""
        return [str(old) for old in self.rules if not any(new.covers(old) for new in later.rules)]
