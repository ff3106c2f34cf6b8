"""A page becomes OCSF events. It works a column at a time, which keeps most loops inside C."""

import msgspec

from sfevents.records.meanings import inner_value, is_log_file
from sfevents.records.page import Page
from sfevents.shaping.ocsf.columns import Column, filled, is_empty, is_full, without
from sfevents.shaping.ocsf.mapping import Place, Plan, mapping, plan_for
from sfevents.shaping.ocsf.nesting import nest, objects
from sfevents.shaping.ocsf.rules import choose

_ACTIVITIES_OF_EVERY_CLASS = {"Unknown": 0, "Other": 99}


def render(page: Page) -> bytes:
    """One OCSF event for each row, as JSON lines."""
    length = len(page)
    plan = plan_for(page.schema)
    columns = page.columns()
    unfit = columns.pop("sf_unfit")
    columns = {name: column for name, column in columns.items() if not is_empty(column)}

    unmapped = dict(columns)
    if is_log_file(page.schema.source):
        texts = (name for name in plan.fields & columns.keys() if page.schema.kinds[name] == "text")
        columns |= {name: _inner_values(columns[name]) for name in texts}
    by_path = _choices(plan, columns | _with_unfit_text(unfit, columns), length)
    for place in plan.places:
        if values := _fill(place, columns, unmapped):
            by_path[place.path] = values
    for path, value in plan.defaults.items():
        by_path[path] = filled(by_path.get(path), [value] * length)
    by_path["time"] = filled(by_path.get("time"), [second * 1000 for second in page.own_seconds])
    _add_unfit(unfit, unmapped)

    attributes = nest(by_path, length, plan.ocsf_class.requires)
    attributes["unmapped"] = objects(unmapped, length)
    return msgspec.json.Encoder().encode_lines(objects(attributes, length))


def _inner_values(column: Column) -> Column:
    inner = {cell: inner_value(cell) or None for cell in set(column) if cell and cell[0] == '"'}
    return [inner.get(cell, cell) for cell in column] if inner else column


def _with_unfit_text(unfit: Column, columns: dict[str, Column]) -> dict[str, Column]:
    """A status that is described as a number may come as a word, which still tells."""
    texts = [{k: v for k, v in row.items() if isinstance(v, str)} if row else None for row in unfit]
    changed = {name: columns[name] for row in filter(None, texts) for name in row.keys() & columns}
    _add_unfit(texts, changed)
    return changed


def _choices(plan: Plan, columns: dict[str, Column], length: int) -> dict[str, Column]:
    """Activity, type, severity and status, each as a number and as a caption."""
    activity_ids = plan.ocsf_class.activities | _ACTIVITIES_OF_EVERY_CLASS
    type_uids = {name: plan.ocsf_class.uid * 100 + id_ for name, id_ in activity_ids.items()}
    type_names = {name: f"{plan.class_name}: {name}" for name in activity_ids}
    activities = filled(choose(plan.activity, columns, length), ["Unknown"] * length)
    severities = choose(plan.severity, columns, length)
    statuses = choose(plan.status, columns, length)
    return {
        "type_uid": list(map(type_uids.__getitem__, activities)),
        "type_name": list(map(type_names.__getitem__, activities)),
        "activity_id": list(map(activity_ids.__getitem__, activities)),
        "activity_name": activities,
        "severity_id": list(map(mapping().severities.__getitem__, severities)),
        "severity": severities,
        "status_id": list(map(plan.ocsf_class.statuses.get, statuses)),
        "status": statuses,
    }


def _fill(place: Place, columns: dict[str, Column], unmapped: dict[str, Column]) -> Column | None:
    """The place's values. Those that it carries whole are taken out of `unmapped`."""
    values: Column | None = None
    for name in place.fields:
        if name in columns:
            offered = columns[name] if values is None else without(columns[name], values)
            taken = place.form.take(offered)
            if not place.is_copy:
                unmapped[name] = without(unmapped[name], taken.whole)
            values = filled(values, taken.values)
            if is_full(values):
                break
    return values


def _add_unfit(unfit: Column, unmapped: dict[str, Column]) -> None:
    for name in dict.fromkeys(name for values in filter(None, unfit) for name in values):
        column = [values.get(name) if values else None for values in unfit]
        unmapped[name] = filled(unmapped.get(name), column)
