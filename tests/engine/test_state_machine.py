from hypothesis.stateful import run_state_machine_as_test
from support.collector import SETTINGS, Collector


def test_delivered_equals_stored_whatever_happens():
    run_state_machine_as_test(Collector, settings=SETTINGS)
