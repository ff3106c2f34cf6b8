"""What became of a run, gathered into its report."""

from dataclasses import dataclass

from sfevents.engine.job import Job
from sfevents.engine.lane import INTERRUPTED, Lane
from sfevents.engine.outlet import Outlet
from sfevents.engine.plan import Plan
from sfevents.errors import Error, RunError, StoppedError
from sfevents.problems import Problem, summarise
from sfevents.report import Delivery, Report, periods
from sfevents.text import count
from sfevents.times import to_datetime


@dataclass
class Outcome:
    job: Job
    report: Report
    plan: Plan | None
    outlets: list[Outlet]
    problems: list[Problem]

    @property
    def lanes(self) -> list[Lane]:
        return self.plan.lanes if self.plan else []

    def conclude(self, ending: Error | None) -> Report:
        """The report if all went well. Otherwise it is raised, attached to an error."""
        report, lanes = self.report, self.lanes
        report.deliveries = [self._delivery(lane) for lane in lanes]
        for total in ("delivered", "dead_letters", "missing"):
            setattr(report, total, sum(getattr(row, total) for row in report.deliveries))
        if self.plan:
            start = min([self.plan.span.start] if not lanes else [lane.since for lane in lanes])
            report.since, report.until = to_datetime(start), to_datetime(self.plan.span.stop)
        report.errors = self._errors(ending)
        report.warnings = self._warnings()
        if isinstance(ending, StoppedError):
            report.stopped = str(ending)
        elif busy := sorted({lane.source.name for lane in lanes if lane.held_by_others}):
            report.stopped = (
                f"Another run is working on part of {', '.join(busy)}. This one did the rest; "
                "what that run leaves is read next time."
            )
        if self.job.again and self.job.delivers and any(lane.unrecorded for lane in lanes):
            report.warnings.append("To finish, leave out --again, which would start all over.")
        # For sync, hidden rows are a lasting condition. The others were asked for that very range.
        hidden = self.job.command != "sync" and any(lane.hidden for lane in lanes)
        report.complete = not (report.errors or report.stopped or report.missing or hidden)
        if not (report.errors or report.stopped):
            return report
        error: Error
        if not report.errors:
            error = StoppedError(report.stopped)
        elif ending and not isinstance(ending, StoppedError):
            error = ending
        else:
            error = RunError("\n".join(report.errors))
            # The caller's own function may have raised, and they will want its traceback.
            own = (lane.cause for lane in lanes if lane.cause and not lane.outlet.target.ours)
            error.__cause__ = next(own, None)
        error.report = report
        raise error

    def _delivery(self, lane: Lane) -> Delivery:
        found_missing = sum(day.missing for day in lane.days.values())
        return Delivery(
            source=lane.source.name,
            sink=lane.outlet.target.name,
            since=to_datetime(lane.since),
            read=lane.read,
            delivered=lane.delivered,
            dead_letters=lane.dead_letters,
            missing=max(0, found_missing - lane.delivered - lane.dead_letters),
            unread=periods(lane.unrecorded | lane.held_by_others | lane.hidden),
            days=[lane.days[day] for day in sorted(lane.days)],
        )

    def _errors(self, ending: Error | None) -> list[str]:
        # What ended the run is said once, and not again for each source that it struck first.
        others = [each for each in self.problems if not ending or each.reason != str(ending)]
        errors: list[str | None] = [*summarise(others)]
        errors += [lane.failure for lane in self.lanes]
        errors += [outlet.failure for outlet in self.outlets]
        errors += [str(ending)] if ending and not isinstance(ending, StoppedError) else []
        return [text for text in dict.fromkeys(errors) if text and text != INTERRUPTED]

    def _warnings(self) -> list[str]:
        warnings = list(self.plan.warnings) if self.plan else []
        for outlet in self.outlets:
            warnings += outlet.warnings
            if refused := sum(x.dead_letters for x in self.lanes if x.outlet is outlet):
                warnings.append(
                    f"Sink {outlet.target.name} refused {count(refused, 'event')} for good. "
                    f"The dead letters are in {self.job.dead_letters}."
                )
        return list(dict.fromkeys(warnings))
