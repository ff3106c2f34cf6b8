"""What kept a source from being read, and saying each cause once. No I/O."""

from collections.abc import Iterable
from dataclasses import dataclass

from sfevents.errors import Error
from sfevents.tools.spans import Span
from sfevents.tools.text import count
from sfevents.tools.times import format_span

_GAPS_SHOWN = 5  # for each source


@dataclass(frozen=True)
class Problem:
    source: str
    reason: str
    span: Span | None = None
    """What stays unread, unless that is the whole source."""
    code: str = ""
    """Salesforce's name for the cause. Its messages quote the query, and so differ."""

    @classmethod
    def of(cls, source: str, error: Error, span: Span | None = None) -> "Problem":
        return cls(source, str(error), span, error.code)

    @property
    def cause(self) -> str:
        return self.code or self.reason.replace(self.source, "")

    def __str__(self) -> str:
        return f"Not read, {format_span(self.span)}: {self.reason}" if self.span else self.reason


def by_cause(problems: Iterable[Problem]) -> list[list[Problem]]:
    groups: dict[str, list[Problem]] = {}
    for problem in problems:
        groups.setdefault(problem.cause, []).append(problem)
    return list(groups.values())


def sources_of(problems: Iterable[Problem]) -> list[str]:
    return sorted({problem.source for problem in problems})


def summarise(problems: Iterable[Problem]) -> list[str]:
    """One line for a cause that strikes several sources. Otherwise, one for each gap."""
    lines = []
    for group in by_cause(problems):
        source, *others = sources = sources_of(group)
        if others:
            lines.append(f"{', '.join(sources)}: {group[0].reason}")
            continue
        lines += [f"{source}: {problem}" for problem in group[:_GAPS_SHOWN]]
        if more := group[_GAPS_SHOWN:]:
            lines.append(f"{source}: {count(len(more), 'more gap')}; `sfevents status` has them.")
    return lines
