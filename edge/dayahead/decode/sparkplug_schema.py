"""Sparkplug B's payload, for reading and for writing."""

from enum import IntEnum
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

NAMESPACE = "spBv1.0"
REBIRTH = "Node Control/Rebirth"
GOOD_QUALITY = 192


class DataType(IntEnum):
    INT8, INT16, INT32, INT64 = 1, 2, 3, 4
    DOUBLE, BOOLEAN, STRING, DATE_TIME, DATA_SET = 10, 11, 12, 13, 16


def _values(first: int) -> dict[int, str]:
    kinds = (
        "uint32 int",
        "uint64 long",
        "float float",
        "double double",
        "bool boolean",
        "string string",
    )
    return {first + place: f"{kind}_value" for place, kind in enumerate(kinds)}


# The parts of the specification's schema that are used here, by field number. [] marks a list.
_SCHEMA = {
    "Payload": {1: "uint64 timestamp", 2: "Metric[] metrics", 3: "uint64 seq"},
    "Metric": {
        1: "string name", 2: "uint64 alias", 3: "uint64 timestamp", 4: "uint32 datatype",
        5: "bool is_historical", 7: "bool is_null", 9: "PropertySet properties", **_values(10),
        17: "DataSet dataset_value", 18: "Template template_value",
    },
    "Template": {2: "Metric[] metrics", 5: "bool is_definition"},
    "PropertySet": {1: "string[] keys", 2: "PropertyValue[] values"},
    "PropertyValue": {1: "uint32 type", 2: "bool is_null", **_values(3)},
    "DataSet": {
        1: "uint64 num_of_columns", 2: "string[] columns", 3: "uint32[] types", 4: "Row[] rows",
    },
    "Row": {1: "Cell[] elements"},
    "Cell": _values(1),
}  # fmt: skip


def _payload_class() -> Any:
    file, kinds = (
        descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto"),
        descriptor_pb2.FieldDescriptorProto,
    )
    for name, fields in _SCHEMA.items():
        message = file.message_type.add(name=name)
        for number, declared in fields.items():
            kind, field_name = declared.split()
            label = kinds.LABEL_REPEATED if kind.endswith("[]") else kinds.LABEL_OPTIONAL
            field = message.field.add(name=field_name, number=number, label=label)
            if (kind := kind.removesuffix("[]")) in _SCHEMA:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()


def value_of(holder: Any, datatype: int) -> Any:
    """The value of a metric or a property. Signed integers travel as unsigned ones."""
    for field, value in () if holder.is_null else holder.ListFields():
        if field.name.endswith("_value"):
            bits = 8 << (datatype - 1) if DataType.INT8 <= datatype <= DataType.INT64 else 0
            if bits and isinstance(value, int):
                return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
            return value
    return None
