"""Which fields an org's objects have."""

from collections.abc import Sequence

import msgspec

from sfevents.errors import Error, SalesforceError
from sfevents.records.schema import Kind
from sfevents.salesforce.api import Api
from sfevents.salesforce.body import Body
from sfevents.salesforce.replies import NotOfferedError
from sfevents.salesforce.soql import is_name

_KINDS: dict[str, Kind] = {
    "boolean": "boolean",
    "currency": "number",
    "datetime": "time",
    "double": "number",
    "int": "integer",
    "long": "integer",
    "percent": "number",
}
# Compound fields repeat other fields, and a blob limits each page to one row.
_NOT_SELECTED = {"address", "base64", "location"}


class _Choice(msgspec.Struct):
    value: str | None = None


class _Field(msgspec.Struct, rename="camel"):
    name: str
    type: str = "string"
    picklist_values: list[_Choice] | None = None


class Description(msgspec.Struct):
    fields: list[_Field]
    queryable: bool = True

    @property
    def kinds(self) -> dict[str, Kind]:
        return {
            field.name: _KINDS.get(field.type.lower(), "text")
            for field in self.fields
            if field.type.lower() not in _NOT_SELECTED and is_name(field.name)
        }

    def choices(self, name: str) -> list[str]:
        values = [field.picklist_values or [] for field in self.fields if field.name == name]
        return [choice.value for choices in values for choice in choices if choice.value]


def describe(api: Api, sobjects: Sequence[str]) -> dict[str, Description | Error]:
    """Each object's description, or the reason why there is none."""
    bodies = api.get_each([f"sobjects/{name}/describe" for name in sobjects])
    return {
        name: _decode(body) if isinstance(body, Body) else body
        for name, body in zip(sobjects, bodies, strict=True)
    }


def _decode(body: Body) -> Description | Error:
    try:
        description = msgspec.json.decode(body.whole(), type=Description)
    except ValueError:
        return SalesforceError("Its description could not be read. The next run asks again.")
    return description if description.queryable else NotOfferedError("it cannot be queried")
