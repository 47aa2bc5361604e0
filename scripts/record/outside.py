"""What the imported tree offers outside Python: commands, site keys, topics and payload keys."""

import argparse
import json
import re
from pathlib import Path
from typing import Any

from dayahead import outputs
from dayahead.cli import build_parser
from dayahead.engine import Forecast
from dayahead.site import Site
from scripts.record.outline import Item


def commands(parser: argparse.ArgumentParser | None = None) -> Item:
    """A command's positional arguments are its parameters. Their names are not the user's."""
    item = Item()
    for action in (parser or build_parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            item.parts |= {name: commands(each) for name, each in sorted(action.choices.items())}
        elif not action.option_strings:
            item.parameters = [*(item.parameters or ()), *_values(action, item.parameters or [])]
        elif action.dest != "help":
            flag = Item(_values(action, []), action.required, sorted(action.choices or ()))
            item.parts |= dict.fromkeys(action.option_strings, flag)
    item.parameters = item.parameters or []
    return item


def _values(action: argparse.Action, earlier: list[str]) -> list[str]:
    name = f"arg{len(earlier) + 1}"
    by_count = {0: [], "?": [f"{name}="], "*": ["*args"], "+": [name, "*args"]}
    return by_count.get(action.nargs, [name])


def site_keys() -> Item:
    schema = Site.model_json_schema()
    return _keys(schema, schema["$defs"], True)


def schemas(tree: Path) -> Item:
    """The published JSON Schemas. Other tests hold the daemon's messages to them."""
    item = Item()
    for path in sorted((tree / "docs/schemas").glob("*.json")):
        schema = json.loads(path.read_text())
        # A key that an output gains may be required. One that an input gains may not.
        is_input = "schema" not in schema.get("properties", {})
        item.parts[path.stem] = _keys(schema, schema.get("$defs", {}), is_input)
    return item


def _keys(schema: Any, definitions: dict[str, Any], is_input: bool) -> Item:
    """The keys of a JSON Schema, through its references, lists, mappings and alternatives."""
    if not isinstance(schema, dict):
        return Item()
    if "$ref" in schema:
        return _keys(definitions[schema["$ref"].rpartition("/")[2]], definitions, is_input)
    words = schema.get("enum", [schema["const"]] if "const" in schema else [])
    item = Item(choices=[word if isinstance(word, str) else json.dumps(word) for word in words])
    for name, each in sorted(schema.get("properties", {}).items()):
        item.parts[name] = _keys(each, definitions, is_input)
        item.parts[name].required = is_input and name in schema.get("required", ())
    others = [*schema.get("anyOf", ()), *schema.get("oneOf", ())]
    for each in (*others, schema.get("items"), schema.get("additionalProperties")):
        inner = _keys(each, definitions, is_input)
        item.parts, item.choices = inner.parts | item.parts, item.choices + inner.choices
    item.choices = sorted({*item.choices})
    return item


def topics(site: Site) -> Item:
    return Item(parts={key: Item(choices=[topic]) for key, topic in sorted(site.topics.items())})


def messages(forecast: Forecast, announcements: list[tuple[str, str]]) -> Item:
    """The topics that really go out with a forecast, and the keys in their payloads."""
    own = forecast.site.topics
    sent = [
        (own["forecast"], forecast.rolling_payload()),
        (own["day_ahead"], forecast.day_ahead_payload()),
        *outputs.translations(forecast),
        *announcements,
    ]
    parts = {topic: _sent(json.loads(payload)) for topic, payload in sorted(sent)}
    # The sensors' announcements are alike, and that of the power has every key.
    for topic in (t for t in parts if t.endswith("/config") and "power_now" not in t):
        parts[topic] = Item()
    return Item(parts=parts)


def _sent(value: Any) -> Item:
    if isinstance(value, list) and value:
        return _sent(value[0])
    keys = sorted(value) if isinstance(value, dict) else ()
    # The keys under `patterns` and the like are dates, and what is under those is data.
    return Item(parts={key: _sent(value[key]) for key in keys if not re.match(r"\d{4}-", key)})
