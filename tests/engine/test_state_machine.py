import pytest
from hypothesis.stateful import run_state_machine_as_test
from support.collector import SETTINGS, Archivist, CarelessCollector, Collector


@pytest.mark.parametrize("machine", [Collector, CarelessCollector, Archivist])
def test_delivered_equals_stored_whatever_happens(machine):
    run_state_machine_as_test(machine, settings=SETTINGS)
