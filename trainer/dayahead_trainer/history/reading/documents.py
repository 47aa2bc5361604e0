"""Find the table in a JSON document, however it is laid out."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dayahead.basics.errors import HistoryError
from dayahead_trainer.history.reading.dates import looks_like_time
from dayahead_trainer.history.reading.limits import MOST_CELLS

Rows = list[list[Any]]


def document_rows(path: Path, raw: bytes) -> Rows:
    """The largest table in the document, under a header row."""
    try:
        try:
            document = json.loads(raw)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in raw.splitlines() if line.strip()]
        tables = list(_tables(document, {}))
    except OverflowError:
        raise HistoryError(f"{path}: its table has over {MOST_CELLS:,} cells, the limit.") from None
    except (ValueError, RecursionError) as error:
        raise HistoryError(f"{path}: not valid JSON: {error}.") from None
    if not tables:
        raise HistoryError(f"{path}: there is no list of readings in this JSON.")
    rows = max(tables, key=lambda rows: len(rows) * len(rows[0]))
    if isinstance(document, dict) and "utc_offset_seconds" in document:
        # As Open-Meteo's own CSV has it.
        return [["utc_offset_seconds", "by"], [document["utc_offset_seconds"], "JSON"], [], *rows]
    return rows


def _tables(node: Any, units: dict[str, Any]) -> Iterator[Rows]:
    """`units` are those that the enclosing objects give, by column or for `value`."""
    if isinstance(node, list) and node:
        if all(isinstance(item, list) and item and isinstance(item[0], dict) for item in node):
            node = [record for part in node for record in part]
        if all(isinstance(item, dict) for item in node):
            records = [_flat(item) for item in node]
            names = list(dict.fromkeys(key for record in records for key in record))
            _check_width(len(records), len(names))
            yield _headed(names, [[record.get(key) for key in names] for record in records], units)
        elif all(isinstance(item, list) for item in node):
            yield node
        for item in node[:20]:
            yield from _tables(item, units) if isinstance(item, dict) else ()
    elif isinstance(node, dict) and node:
        units = units | ({"value": node["unit"]} if "unit" in node else {})
        yield from _keyed_tables(node, units)
        for key, child in node.items():
            given = node.get(f"{key}_units")
            yield from _tables(child, units | (given if isinstance(given, dict) else {}))


def _keyed_tables(node: dict[str, Any], units: dict[str, Any]) -> Iterator[Rows]:
    lists = {key: value for key, value in node.items() if isinstance(value, list)}
    body = lists.get("data") or lists.get("values")
    if "columns" in lists and body and all(isinstance(row, list) for row in body):
        if len(index := lists.get("index", [])) == len(body):
            yield [["", *lists["columns"]], *([at, *r] for at, r in zip(index, body, strict=True))]
        yield [lists["columns"], *body]
    longest = max(map(len, lists.values()), default=0)
    if len(columns := {key: each for key, each in lists.items() if len(each) == longest}) > 1:
        yield _headed(list(columns), [*map(list, zip(*columns.values(), strict=True))], units)
    if looks_like_time(next(iter(node))):
        records = [
            {"time": key} | (value if isinstance(value, dict) else {"value": value})
            for key, value in node.items()
        ]
        yield from _tables(records, units)
    elif all(
        isinstance(v, dict) and v and not isinstance(next(iter(v.values())), dict | list)
        for v in node.values()
    ):
        keys = dict.fromkeys(key for column in node.values() for key in column)
        _check_width(len(keys), len(node))
        yield _headed(["", *node], [[k, *(c.get(k) for c in node.values())] for k in keys], units)


def _check_width(rows: int, columns: int) -> None:
    """Records that each have keys of their own make a small file a huge table."""
    if rows * columns > MOST_CELLS:
        raise OverflowError


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _headed(names: list[str], rows: Rows, units: dict[str, Any]) -> Rows:
    return [[f"{name} ({units[name]})" if units.get(name) else name for name in names], *rows]
