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


def _session_of(content: bytes) -> Any:
    onnxruntime = runtime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_cpu_mem_arena = options.enable_mem_pattern = False
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.log_severity_level = 3
    session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
    session.disable_fallback()
    return session


class Graph:
    """Rows of features in, rows of outputs out.

    Loaded, a graph of trees takes six times the memory of its file. So it can be unloaded, and
    is loaded again when it is next run. If that fails, `problem` keeps the reason.
    """

    def __init__(self, name: str, content: bytes, loaded: bool = True) -> None:
        self._name, self._content = name, content
        self._session: Any = None
        self.problem: str | None = None
        if loaded:
            self.load()

    def load(self) -> None:
        try:
            self._session = self._session or _session_of(self._content)
        except Exception as error:  # onnxruntime's errors share no other base
            self.problem = f"{self._name}: onnxruntime can't load this graph: {error}"
            raise BundleError(self.problem) from None

    def unload(self) -> bool:
        was_loaded, self._session = self._session is not None, None
        return was_loaded

    def __call__(self, rows: FloatArray) -> FloatArray:
        self.load()
        (output,) = self._session.run(None, {"features": rows.astype(np.float32)})
        return output.astype(np.float64)
