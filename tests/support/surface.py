"""Prints what a program can rely on, as JSON. It also runs on the first release."""

import dataclasses
import enum
import inspect
import json

import msgspec

import sfevents
from sfevents import testing
from sfevents.cli.commands import cli
from sfevents.config.config import SYNC_KEYS
from sfevents.config.org import ORG_KEYS
from sfevents.sinks.spec import _BUILT_IN, _factory, _parameters
from sfevents.testing import faults


def parameters(function):
    for at, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else at
        default = "a function" if callable(parameter.default) else repr(parameter.default)
        required = parameter.default is parameter.empty
        yield f"({parameter.name}, {position}, {'required' if required else default})"


def members(thing):
    if inspect.isfunction(thing):
        yield from parameters(thing)
        return
    yield from (f" is a {base.__name__}" for base in thing.__mro__ if base.__name__[0] != "_")
    if issubclass(thing, enum.Enum):
        yield from (f".{member.name} = {member.value}" for member in thing)
    elif issubclass(thing, sfevents.Event):
        yield from (
            f".{field.name} is {field.encode_name}" for field in msgspec.structs.fields(thing)
        )
    for name, member in inspect.getmembers(thing):
        is_constructor = name == "__init__" and thing in (sfevents.Connector, testing.SimulatedOrg)
        if is_constructor or not name.startswith("_"):
            yield f".{name}"
            if inspect.isfunction(member) or inspect.ismethod(member):
                yield from (f".{name}{each}" for each in parameters(member))


def surface():
    for module in (sfevents, testing):
        for name in module.__all__:
            yield from (name + member for member in members(getattr(module, name)))
    for name, command in cli.commands.items():
        yield from (f"sfevents {name} {flag}" for each in command.params for flag in each.opts)
    yield from (f"[org] {key}" for key in ORG_KEYS)
    yield from (f"[sync] {key}" for key in SYNC_KEYS)
    for kind in _BUILT_IN:
        yield from (f"sink {kind} {option}" for option in ["", *_parameters(_factory(kind))])
    yield from (f"fault {name}" for name in faults.NAMES)
    with testing.SimulatedOrg() as org:
        yield from (f"behaviour {field.name}" for field in dataclasses.fields(org.behaviour))


if __name__ == "__main__":
    print(json.dumps(sorted(set(surface()))))
