"""Arrays as fields of a record: base64 of little-endian floats."""

import base64
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from dayahead.numerics.arrays import FloatArray


def _packed(dtype: str, held: str = "f8") -> tuple[PlainValidator, PlainSerializer]:
    def read(value: Any) -> FloatArray:
        if isinstance(value, dict):
            raw = base64.b64decode(value.get("data", ""), validate=True)
            value = np.frombuffer(raw, dtype).reshape(value.get("shape", -1))
        # Rounded on the way in, so that a restart finds the very numbers it left.
        return np.asarray(value, dtype).astype(held)

    def write(values: FloatArray) -> dict[str, Any]:
        data = base64.b64encode(values.astype(dtype).tobytes()).decode()
        return {"shape": values.shape, "data": data}

    return PlainValidator(read), PlainSerializer(write)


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
