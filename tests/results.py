"""Results that differ from a run's own in one respect."""

from dataclasses import replace


def with_columns(result, **columns):
    return replace(result, table=replace(result.table, **columns))


def with_map(result, **changes):
    """With these changes to its only map."""
    return replace(result, model=replace(result.model, maps=(replace(result.model.maps[0], **changes),)))
