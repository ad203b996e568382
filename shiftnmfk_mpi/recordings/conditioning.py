"""From what `prepare` wrote to records that follow the model."""

from dataclasses import replace

from ..data.records import Kind, Records
from .surprise import surprise


def condition(records: Records) -> Records:
    """Envelopes as power, in which independent sounds add, and onsets as surprise. Others stay as they are."""
    if records.kind == Kind.ENVELOPE:
        return replace(records, values=records.values**2, kind=Kind.POWER)
    if records.kind == Kind.ONSETS:
        return replace(records, values=surprise(records.values), kind=Kind.SURPRISE)
    return records
