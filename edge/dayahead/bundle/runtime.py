"""Run ONNX graphs in as little memory as onnxruntime allows."""

import os
from typing import Any

import numpy as np

from dayahead.basics.errors import BundleError
from dayahead.numerics.arrays import FloatArray


def runtime() -> Any:
    """Telemetry is on unless it is turned off before the import. A cold start never imports it."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    return onnxruntime


class Graph:
    """Rows of features in, rows of outputs out."""

    def __init__(self, name: str, content: bytes) -> None:
        onnxruntime = runtime()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_cpu_mem_arena = options.enable_mem_pattern = False
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        options.log_severity_level = 3
        try:
            self._session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        except Exception as error:  # onnxruntime's errors share no other base
            raise BundleError(f"{name}: onnxruntime can't load this graph: {error}") from None
        # The session keeps the file only to retry on another provider, and there is none.
        self._session.disable_fallback()
        self._session._model_bytes = None

    def __call__(self, rows: FloatArray) -> FloatArray:
        (output,) = self._session.run(None, {"features": rows.astype(np.float32)})
        return output.astype(np.float64)
