"""Make sure that a graph can do nothing but arithmetic on its input.

ONNX lets a tensor name a file to read, and a graph loop or call custom operators. The file is
read here at the level of the protobuf wire format, since the onnx package is not on the controller.
"""

import re
from collections.abc import Iterator

OPERATORS = frozenset(
    b"Add Cast Clip Concat Div Exp Flatten Gather Identity MatMul Mul Pow ReduceMean "
    b"ReduceSumSquare "
    b"Relu Sigmoid Sub TreeEnsemble TreeEnsembleRegressor Unsqueeze".split()
)
_DOMAINS = (b"", b"ai.onnx.ml")

# Field numbers in onnx.proto.
_MODEL_GRAPH, _MODEL_OTHER_CODE = 7, (20, 25)
_GRAPH_NODE, _GRAPH_INITIALIZER, _GRAPH_SPARSE = 1, 5, 15
_NODE_OPERATOR, _NODE_ATTRIBUTE, _NODE_DOMAIN = 4, 5, 7
_ATTRIBUTE_TENSOR, _ATTRIBUTE_NESTED = 5, (6, 10, 11, 22, 23)
_TENSOR_EXTERNAL = (13, 14)
# A run of an attribute's `ints` (field 8) or `floats` (7). Trees have thousands.
_NUMBERS = re.compile(rb"(?:\x40[\x80-\xff]{0,9}[\x00-\x7f]|\x3d.{4})*+", re.DOTALL)


def screen_graph(content: bytes) -> None:
    """Raise ValueError, with the reason, for a graph that dayahead would not have written."""
    try:
        for number, graph in wire_fields(content):
            _refuse(number in _MODEL_OTHER_CODE, "defines functions of its own")
            for part, body in wire_fields(graph) if number == _MODEL_GRAPH else ():
                _refuse(part == _GRAPH_SPARSE, "holds sparse tensors")
                if part == _GRAPH_INITIALIZER:
                    _screen_tensor(body)
                elif part == _GRAPH_NODE:
                    _screen_node(body)
    except IndexError:
        raise ValueError("is not an ONNX graph") from None


def _screen_node(node: bytes) -> None:
    for number, value in wire_fields(node):
        if number == _NODE_OPERATOR:
            _refuse(value not in OPERATORS, f"uses the operator {value[:40]!r}")
        elif number == _NODE_DOMAIN:
            _refuse(value not in _DOMAINS, f"uses operators from {value[:40]!r}")
        elif number == _NODE_ATTRIBUTE:
            for part, body in wire_fields(value, passing_over=_NUMBERS):
                _refuse(part in _ATTRIBUTE_NESTED, "nests a graph or a list of tensors in a node")
                if part == _ATTRIBUTE_TENSOR:
                    _screen_tensor(body)


def _screen_tensor(tensor: bytes) -> None:
    _refuse(_has(tensor, _TENSOR_EXTERNAL), "names a file outside the bundle")


def _has(message: bytes, numbers: tuple[int, ...]) -> bool:
    return any(number in numbers for number, _ in wire_fields(message))


def _refuse(condition: bool, reason: str) -> None:
    if condition:
        raise ValueError(reason)


def wire_fields(
    message: bytes, passing_over: re.Pattern[bytes] | None = None
) -> Iterator[tuple[int, bytes]]:
    """Each field's number, and its bytes unless it is a varint."""
    at = 0
    while at < len(message):
        if passing_over and (run := passing_over.match(message, at)) and run.end() > at:
            at = run.end()
            continue
        tag, at = _varint(message, at)
        if tag & 7 in (0, 2):
            length, at = _varint(message, at)
            length *= tag & 7 == 2
        else:
            _refuse(tag & 7 not in (1, 5), "is not an ONNX graph")
            length = 8 if tag & 7 == 1 else 4
        yield tag >> 3, message[at : at + length]
        at += length


def _varint(message: bytes, at: int) -> tuple[int, int]:
    value = shift = 0
    while (byte := message[at]) & 0x80:
        value, shift, at = value | (byte & 0x7F) << shift, shift + 7, at + 1
        _refuse(shift > 63, "is not an ONNX graph")
    return value | byte << shift, at + 1
