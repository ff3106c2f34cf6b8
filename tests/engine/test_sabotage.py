"""The state machine must notice when each of its mechanisms is taken away."""

import pytest
from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test
from support.collector import SETTINGS, Archivist, CarelessCollector, Collector

from sfevents.archive.shelf import Shelf
from sfevents.ledger.receipts import Receipts
from sfevents.recognition import takeover
from sfevents.records.fingerprints import FingerprintSet
from sfevents.sinks.base import Sealed
from sfevents.sinks.files import swaps
from sfevents.sinks.files.sink import FileParcel
from sfevents.sources import due

_seal = FileParcel.seal


def publish_before_recording(parcel):
    parcel._sink.publish(_seal(parcel).renames)
    return Sealed()


SABOTAGE = {
    "re-reads": (due, "reread_ages", lambda horizon: []),
    "receipts": (Receipts, "within", lambda receipts, span: FingerprintSet()),
    "two-phase publish": (FileParcel, "seal", publish_before_recording),
    "take-over": (takeover, "survey", lambda meeting, note: {}),
    "swaps": (swaps, "replaced", lambda folder, paths: set()),
    "finishing swaps": (Shelf, "finish_swaps", lambda shelf, paths, sealed: None),
}
MACHINES = {"take-over": CarelessCollector, "swaps": Archivist, "finishing swaps": Archivist}


@pytest.mark.parametrize("mechanism", SABOTAGE)
def test_without_the_mechanism_the_promise_breaks(mechanism, monkeypatch):
    monkeypatch.setattr(*SABOTAGE[mechanism])
    machine = MACHINES.get(mechanism, Collector)
    until_one_fails = settings(
        SETTINGS, max_examples=200, phases=[Phase.generate], report_multiple_bugs=False
    )
    # Which example fails first may depend on thread timing, which Hypothesis calls flaky.
    with pytest.raises((AssertionError, BaseExceptionGroup)) as raised:
        run_state_machine_as_test(machine, settings=until_one_fails)
    assert raised.errisinstance(AssertionError) or raised.group_contains(AssertionError)
