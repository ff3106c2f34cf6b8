"""`Connector.events`, in order."""

from pathlib import Path

from sfevents import Connector, LoginEvent

with Connector.from_env() as connector, Path("identifiers").open("w") as file:
    for event in connector.events(LoginEvent, since="31d"):
        file.write(f"{event.event_identifier}\n")
