"""Write a request as JSON. It may hold DataFrames and arrays, whose libraries stay optional."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from pydantic_core import to_json

Body = Mapping[str, Any] | bytes

_QUOTES = ("normal_vol", "black_vol", "premium", "forward_premium")


def write_body(request: Body) -> bytes:
    return request if isinstance(request, bytes) else to_json(request, fallback=_as_plain)


def _as_plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "columns"):
        return [_entry(row) for row in _rows(value)]
    if _is_blank(value):
        return None
    # As a list, a date in nanoseconds would be a number.
    is_date = getattr(getattr(value, "dtype", None), "kind", "") == "M"
    return (value.astype("datetime64[us]") if is_date else value).tolist()


def _rows(frame: Any) -> list[dict[Any, Any]]:
    """Return the rows of a frame of pandas or Polars. An index that means something is kept."""
    if hasattr(frame, "to_dicts"):
        return list(frame.to_dicts())
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(drop=set(frame.index.names) <= set(frame.columns))
    elif frame.index.inferred_type == "string" and "id" not in frame.columns:
        frame = frame.rename_axis("id").reset_index()
    for name, count in Counter(frame.columns).items():
        if count > 1:
            raise ValueError(f"A DataFrame has {count} columns called {name!r}; keep one.")
    return list(frame.to_dict("records"))


def _entry(row: Mapping[Any, Any]) -> dict[str, Any]:
    """Leave out a row's blanks, and nest a column such as `schedule.period`."""
    entry: dict[str, Any] = {}
    for column, value in row.items():
        if not _is_blank(value):
            *parents, name = str(column).split(".")
            holder = entry
            for parent in parents:
                holder[parent] = dict(holder.get(parent, {}))
                holder = holder[parent]
            holder[name] = value
    # One blank turns a column of whole numbers into floats.
    if isinstance(entry.get("id"), float) and entry["id"].is_integer():
        entry["id"] = int(entry["id"])
    units = [name for name in _QUOTES if name in row]
    if units and entry.keys().isdisjoint(units):
        # The service leaves out a quote that is null, with a warning.
        entry["black_vol" if "shift" in entry else units[0]] = None
    return entry


def _is_blank(value: Any) -> bool:
    if isinstance(value, float):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")
