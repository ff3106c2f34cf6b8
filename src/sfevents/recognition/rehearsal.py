"""For `doctor`: recognise a sink as a run would, and change nothing."""

from sfevents.ledger.ledger import Ledger
from sfevents.recognition.names import Naming
from sfevents.recognition.rules import refuse_without_rules
from sfevents.recognition.visit import Visit
from sfevents.sinks.base import Destination


def rehearse_recognition(ledger: Ledger, sink: Destination, org: str | None) -> None:
    """It sets the sink's `identity`, and raises whatever would stop a run."""
    sink.find_place()
    visit = sink.holdings and Visit(sink, sink.holdings, ledger)
    if visit:
        visit.greet(is_old=False)
    naming = Naming(ledger, [sink], {sink: visit.note} if visit else {})
    refuse_without_rules(sink, naming.rules_near(sink), visit.rules if visit else {}, org)
