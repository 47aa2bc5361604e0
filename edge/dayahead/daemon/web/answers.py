"""What the server answers with: JSON, CSV, a file of the page, or a refusal."""

import codecs
import csv
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from http import HTTPStatus
from tempfile import SpooledTemporaryFile
from typing import IO, Any, Self

import numpy as np

from dayahead.basics.text import as_cell
from dayahead.numerics.arrays import FloatArray

JSON, CSV = "application/json", "text/csv; charset=utf-8"
# A longer table waits in a file.
TABLE_IN_MEMORY_BYTES = 32_000

Document = dict[str, Any]
Rows = Iterable[Sequence[Any]]


@dataclass
class Answer:
    content: bytes | IO[bytes]
    media_type: str = JSON
    status: HTTPStatus = HTTPStatus.OK
    headers: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, document: Mapping[str, Any], status: HTTPStatus = HTTPStatus.OK) -> Self:
        text = json.dumps(document, default=dict, separators=(",", ":"), allow_nan=False)
        return cls(text.encode(), JSON, status)

    @classmethod
    def of_rows(cls, rows: Rows, name: str) -> Self:
        file = SpooledTemporaryFile(TABLE_IN_MEMORY_BYTES)  # noqa: SIM115 (the server closes it)
        writer = csv.writer(codecs.getwriter("utf-8")(file, "replace"), lineterminator="\n")
        writer.writerows([*map(as_cell, row)] for row in rows)
        return cls.download(file, name)

    @classmethod
    def download(cls, content: bytes | IO[bytes], name: str) -> Self:
        plain = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
        return cls(content, CSV, headers={"Content-Disposition": f'attachment; filename="{plain}"'})


class Refusal(Exception):
    def __init__(self, status: HTTPStatus, text: str, headers: Mapping[str, str] = {}) -> None:
        self.answer = Answer.of({"error": text}, status)
        self.answer.headers |= headers


def not_found(text: str) -> Refusal:
    return Refusal(HTTPStatus.NOT_FOUND, text)


def number(value: float) -> float | None:
    """To six digits. What is missing, and a limit that is none, are None."""
    return float(f"{value:.6g}") + 0 if np.isfinite(value) else None


def numbers(values: FloatArray) -> list[float | None]:
    return [*map(number, values.tolist())]


def rows_of(columns: Mapping[str, Sequence[Any]]) -> Rows:
    return [[*columns], *zip(*columns.values(), strict=True)]
