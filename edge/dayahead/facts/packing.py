"""Arrays as fields of a record: base64 of little-endian floats."""

from binascii import a2b_base64, b2a_base64
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, PlainSerializer, PlainValidator

from dayahead.numerics.arrays import FloatArray, IntArray

T = TypeVar("T")

_SINGLE = np.dtype("<f4")
# Each array's name, shape and length in bytes.
_Layout = tuple[tuple[str, tuple[int, ...], int], ...]


@lru_cache(512)
def shared(value: T) -> T:
    """One copy of a value that many records have alike."""
    return value


def _rounded(value: Any, dtype: np.dtype[Any]) -> Any:
    """Rounded on the way in, so that a restart finds the very numbers that it left."""
    if not isinstance(value, dict):
        return np.asarray(value, dtype)
    raw = a2b_base64(value.get("data", ""), strict_mode=True)
    return np.frombuffer(raw, dtype).reshape(value.get("shape", -1))


def _written(values: FloatArray, dtype: np.dtype[Any]) -> dict[str, Any]:
    data = b2a_base64(values.astype(dtype).tobytes(), newline=False).decode()
    return {"shape": values.shape, "data": data}


def _packed(stored: str, held: str = "f8") -> tuple[PlainValidator, PlainSerializer]:
    dtype, nothing = np.dtype(stored), np.empty(0, held)

    def read(value: Any) -> FloatArray:
        values = _rounded(value, dtype)
        return nothing if values.shape == (0,) else values.astype(held)

    return PlainValidator(read), PlainSerializer(lambda values: _written(values, dtype))


def _shape_and_bytes(value: Any) -> tuple[tuple[int, ...], bytes]:
    """In single precision. A library has thousands, so those from a file never become arrays."""
    if isinstance(value, dict) and isinstance(value.get("shape"), list):
        return tuple(value["shape"]), a2b_base64(value.get("data", ""), strict_mode=True)
    values = _rounded(value, _SINGLE)
    return values.shape, values.tobytes()


@lru_cache(512)
def _places(layout: _Layout) -> dict[str, tuple[tuple[int, ...], int]]:
    """Each array's shape, and where its bytes start."""
    places, start = {}, 0
    for name, shape, length in layout:
        # This raises ValueError if the shape doesn't fit the length.
        places[name] = np.frombuffer(bytes(length), _SINGLE).reshape(shape).shape, start
        start += length
    return places


class NamedArrays(Mapping[str, FloatArray]):
    """Arrays by name, kept as one run of single-precision bytes.

    As a dict, a day's weather would take four times the memory.
    """

    __slots__ = ("_bytes", "_places")

    def __init__(self, arrays: Any) -> None:
        if not isinstance(arrays, Mapping):
            raise ValueError("must be arrays by name")
        parts = [(name, *_shape_and_bytes(values)) for name, values in arrays.items()]
        self._places = _places(tuple([(name, shape, len(raw)) for name, shape, raw in parts]))
        self._bytes = b"".join([raw for _, _, raw in parts])

    def __getitem__(self, name: str) -> FloatArray:
        shape, start = self._places[name]
        return np.ndarray(shape, _SINGLE, self._bytes, start).astype(float)

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __or__(self, other: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        return {**self, **other}

    def __ror__(self, other: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        return {**other, **self}

    def __repr__(self) -> str:
        return repr(self.copy())

    def copy(self) -> dict[str, FloatArray]:
        return {**self}


@lru_cache(16)
def _triangle(size: int) -> tuple[IntArray, IntArray]:
    """Where a matrix's upper triangle lies in it, and where each of its entries is in that."""
    places, upper = np.empty((size, size), int), np.triu_indices(size)
    places[upper] = places.T[upper] = np.arange(len(upper[0]))
    return upper[0] * size + upper[1], places


class SymmetricMatrices:
    """A stack of them, of which one triangle is kept, in single precision."""

    __slots__ = ("_places", "_triangles")

    def __init__(self, matrices: Any) -> None:
        whole = _rounded(matrices, _SINGLE)
        if whole.ndim != 3 or whole.shape[1] != whole.shape[2]:
            raise ValueError("must be square matrices")
        upper, self._places = _triangle(whole.shape[1])
        self._triangles = whole.reshape(len(whole), self._places.size).take(upper, axis=1)

    def __len__(self) -> int:
        return len(self._triangles)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> FloatArray:
        return np.asarray(self._triangles[:, self._places], dtype)

    def among(self, kept: Sequence[int]) -> FloatArray:
        """Each matrix with only these rows and columns."""
        return self._triangles[:, self._places[kept][:, kept]]


_READ_32, _WRITE_32 = _packed("<f4")
_READ_64, _WRITE_64 = _packed("<f8")
_READ_SMALL, _ = _packed("<f4", held="f4")
_READ_16, _WRITE_16 = _packed("<f2", held="f2")
Packed = Annotated[FloatArray, _READ_32, _WRITE_32]
# Single precision in memory too.
Small = Annotated[FloatArray, _READ_SMALL, _WRITE_32]
# Half precision, which has three digits.
Coarse = Annotated[FloatArray, _READ_16, _WRITE_16]
Exact = Annotated[FloatArray, _READ_64, _WRITE_64]
PackedByName = Annotated[
    Mapping[str, FloatArray],
    PlainValidator(NamedArrays),
    PlainSerializer(lambda arrays: {name: _written(v, _SINGLE) for name, v in arrays.items()}),
]
Symmetric = Annotated[
    SymmetricMatrices,
    PlainValidator(SymmetricMatrices),
    PlainSerializer(lambda matrices: _written(np.asarray(matrices), _SINGLE)),
]
Names = Annotated[tuple[str, ...], AfterValidator(shared)]
