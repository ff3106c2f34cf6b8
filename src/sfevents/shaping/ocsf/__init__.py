"""Events as OCSF. `mapping.toml` says what goes where."""

from sfevents.shaping.ocsf.rendering import render

__all__ = ["render"]
