"""A simulated org for testing pipelines, and a test suite for the authors of sinks."""

from sfevents.testing.org import SimulatedOrg
from sfevents.testing.sink_suite import SinkSuite

__all__ = ["SimulatedOrg", "SinkSuite"]
