"""Reading keys first, where the sinks should lack little, and whole rows only where they do.

Each event still comes once: as an outline if no sink needs it, and whole otherwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sfevents.records.page import Page
from sfevents.sources.base import Demand, Step
from sfevents.sources.objects.rows import RowReader, Rows
from sfevents.sources.objects.window import Window
from sfevents.sources.objects.window_group import WindowGroup
from sfevents.sources.problems import Problem
from sfevents.tools.spans import Span, Spans
from sfevents.tools.text import count

_ROWS_WORTH_A_QUERY = 100  # fewer than this between two wanted rows are fetched along with them
_LARGEST_ORDER = 20_000


@dataclass
class _Order:
    """Whole rows that are wanted, and that lie close together."""

    span: Span
    first_row: int
    seconds: dict[str, int] = field(default_factory=dict)
    """Of each event whose id is known."""
    blank_seconds: set[int] = field(default_factory=set)
    """Those that have a row with a blank key, whose id shows only in the whole row."""
    last_row: int = 0


class OutlineWindow(Window):
    def __init__(
        self, group: WindowGroup, span: Span, demands: Sequence[Demand], rows: int | None = None
    ) -> None:
        super().__init__(group, span, rows=rows)
        self._demands = demands
        self._orders: list[_Order] = []  # newest first; the last may still grow
        self._rows_seen = 0

    def _reader(self) -> RowReader:
        assert self._group.fields.outline_reader
        return self._group.fields.outline_reader

    def _part(self, span: Span, *, is_newest: bool = False) -> Window:
        part: OutlineWindow = OutlineWindow(self._group, span, self._demands)
        if is_newest:
            part._edge, part._orders, part._rows_seen = self._edge, self._orders, self._rows_seen
        return part

    def _review(self, step: Step, rows: Rows | None) -> Step:
        if step.page and rows:
            step.page = self._without_wanted(step.page, step.scope, rows)
        gap = [step.problem.span] if step.problem and step.problem.span else []
        step.complete -= [order.span for order in self._orders]
        step.reads = [
            OrderWindow(self._group, span, order, rows=order.last_row - order.first_row + 1)
            for order in self._closed_orders()
            for span in Spans([order.span]) - gap
        ]
        return step

    def _without_wanted(self, page: Page, scope: Span, rows: Rows) -> Page:
        wanted = rows.keyless.union(*(demand.needs_whole(page, scope) for demand in self._demands))
        first_row, self._rows_seen = self._rows_seen, self._rows_seen + len(page)
        if not wanted:
            return page
        for at, (sf_id, second) in enumerate(zip(page.ids, page.seconds, strict=True)):
            if sf_id in wanted:
                # A row with no readable time lies somewhere before the second that it was given.
                start = self.span.start if rows.has_undated else second
                order = self._order_for(Span(start, second + 1), first_row + at)
                if sf_id in rows.keyless:
                    order.blank_seconds.add(second)
                else:
                    order.seconds[sf_id] = second
        return page.where(sf_id not in wanted for sf_id in page.ids)

    def _order_for(self, span: Span, row: int) -> _Order:
        """An order grows towards the past, and never ends within a second."""
        if not (self._orders and self._can_grow(self._orders[-1], span.stop, row)):
            self._orders.append(_Order(span, row))
        order = self._orders[-1]
        order.span, order.last_row = Span(min(span.start, order.span.start), order.span.stop), row
        return order

    @staticmethod
    def _can_grow(order: _Order, stop: int, row: int) -> bool:
        is_near = (
            row - order.last_row <= _ROWS_WORTH_A_QUERY and len(order.seconds) < _LARGEST_ORDER
        )
        return is_near or stop > order.span.start

    def _closed_orders(self) -> list[_Order]:
        closed, self._orders = self._orders, []
        if closed and not self.done and self._can_grow(closed[-1], self.span.stop, self._rows_seen):
            self._orders.append(closed.pop())
        return closed


class OrderWindow(Window):
    """A row that was seen in outline and then does not come is a gap."""

    def __init__(
        self,
        group: WindowGroup,
        span: Span,
        order: _Order,
        edge: set[str] | None = None,
        rows: int | None = None,
    ) -> None:
        super().__init__(group, span, edge, rows=rows)
        self._order = order

    def _part(self, span: Span, *, is_newest: bool = False) -> Window:
        return OrderWindow(self._group, span, self._order, self._edge if is_newest else None)

    def _review(self, step: Step, rows: Rows | None) -> Step:
        order = self._order
        if step.page and rows:
            blank = rows.keyless if order.blank_seconds else ()
            step.page = step.page.where(
                order.seconds.pop(sf_id, None) is not None
                or (sf_id in blank and second in order.blank_seconds)
                for sf_id, second in zip(step.page.ids, step.page.seconds, strict=True)
            )
        if not (order.seconds or order.blank_seconds or self.done):  # nothing more is wanted
            step.complete |= [self.span]
            self._finish()
        if lost := [second for second in order.seconds.values() if step.complete.holds(second)]:
            gaps = Spans((second, second + 1) for second in lost)
            step.complete -= gaps
            reason = f"the org listed {count(len(lost), 'event')} and then did not give them."
            step.problem = Problem(
                self.source.name, f"{reason} The next run asks again.", gaps.hull
            )
        return step
