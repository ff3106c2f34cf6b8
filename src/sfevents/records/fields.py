"""The fields that Salesforce's objects usually have. A run goes by the org's own describe."""

import functools
import tomllib
from importlib import resources
from typing import Any


@functools.cache
def _definitions() -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("fields.toml").read_text())


def usual_fields(sobject: str) -> dict[str, str]:
    """Each field's type in Salesforce, by its name. Empty for an object that is not listed."""
    by_type = {
        kind: names for kind, names in _definitions().get(sobject, {}).items() if kind != "since"
    }
    return dict(sorted((name, kind) for kind, names in by_type.items() for name in names.split()))


def first_version(sobject: str) -> float:
    return float(_definitions()[sobject]["since"])
