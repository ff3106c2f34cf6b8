"""Imports simple-salesforce without its SOAP and JWT libraries, a third of a short run's start.

Only the command line does this. A program that uses the library keeps its imports as they are.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any


class _StandIn(ModuleType):
    """Imports the real module when something in it is first called."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return lambda *given, **named: getattr(import_module(self.__name__), name)(*given, **named)


def import_simple_salesforce() -> None:
    unused = [name for name in ("jwt", "simple_salesforce.metadata") if name not in sys.modules]
    sys.modules.update({name: _StandIn(name) for name in unused})
    try:
        import_module("simple_salesforce")
    finally:
        for name in unused:  # so that everyone else gets the real ones
            del sys.modules[name]
