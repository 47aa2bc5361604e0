"""The keys of what doesn't go through the broker: the page, and Modbus in both directions."""

import re
from functools import partial
from ipaddress import ip_address, ip_network
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictFloat,
    StrictInt,
    model_validator,
)

from dayahead.site.fields import OneOrMore, Section, SitePath

LOOPBACK = "127.0.0.1"
HOST_NAME = r"[A-Za-z0-9]([A-Za-z0-9-]{0,62}\.?){0,8}(?<![.-])"

WordOrder = Literal["high-first", "low-first"]
NumberType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
SunSpecModel = Literal[101, 102, 103, 111, 112, 113, 701, 201, 202, 203, 204, 211, 212, 213, 214]


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return ip_address(self.host).is_loopback


def address_of(given: Any, usual_port: int) -> Address:
    """
    >>> address_of("inverter.lan", 502), str(address_of("[::1]:1502", 502))
    (Address(host='inverter.lan', port=502), '[::1]:1502')
    """
    found = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]{1,253}))(?::([0-9]{1,5}))?", str(given))
    if not found or not 0 < int(found[3] or usual_port) < 65536:
        raise ValueError(f'must be HOST:PORT, such as "{LOOPBACK}:{usual_port}"')
    if not (found[1] or re.fullmatch(HOST_NAME, found[2])) or str(given).isdigit():
        raise ValueError(f'must start with an address or a name, as in "{LOOPBACK}:{usual_port}"')
    return Address(found[1] or found[2], int(found[3] or usual_port))


def listening_address(given: Any, usual_port: int) -> Address:
    """Never a name but `localhost`, since one could come to stand for another network.

    >>> str(listening_address(9000, 8080)), str(listening_address("localhost", 8080))
    ('127.0.0.1:9000', '127.0.0.1:8080')
    """
    host, port = address_of(f"{LOOPBACK}:{given}" if str(given).isdigit() else given, usual_port)
    try:
        return Address(str(ip_address(LOOPBACK if host == "localhost" else host)), port)
    except ValueError:
        raise ValueError("must have one of this machine's IP addresses, or 0.0.0.0") from None


def _network(text: str) -> str:
    try:
        return str(ip_network(text, strict=False))
    except ValueError:
        raise ValueError('must be an IP address, or a network such as "10.0.0.0/24"') from None


_AS_TEXT = PlainSerializer(str, return_type=str)


class WebSection(Section):
    listen: Annotated[
        Address, PlainValidator(partial(listening_address, usual_port=8080)), _AS_TEXT
    ] = Address(LOOPBACK, 8080)
    password_file: SitePath | None = None
    hosts: Annotated[tuple[Annotated[str, Field(pattern=f"^{HOST_NAME}$")], ...], OneOrMore] = ()


class ModbusSection(Section):
    listen: Annotated[
        Address, PlainValidator(partial(listening_address, usual_port=5020)), _AS_TEXT
    ] = Address(LOOPBACK, 5020)
    clients: Annotated[tuple[Annotated[str, AfterValidator(_network)], ...], OneOrMore] = ()
    unit_id: Annotated[StrictInt, Field(ge=1, le=247)] = 1
    word_order: WordOrder = "high-first"

    @model_validator(mode="after")
    def _says_who_may_read(self) -> Self:
        if not (self.clients or self.listen.is_loopback):
            raise ValueError(
                f"Modbus has no password, so on {self.listen.host} it needs clients, the "
                'addresses that may read, as in clients = ["10.0.0.7", "10.0.1.0/24"]'
            )
        return self


RegisterAddress = Annotated[StrictInt, Field(ge=0, le=65532)]


class ModbusSource(Section):
    """Where in a device an input is read: at a `register`, or else wherever SunSpec has it."""

    device: Annotated[Address, PlainValidator(partial(address_of, usual_port=502)), _AS_TEXT]
    unit_id: Annotated[StrictInt, Field(ge=0, le=255)] = 1
    name: Annotated[str, Field(pattern=r"^[^\x00-\x1f]{1,64}$")] | None = None
    every_seconds: Annotated[StrictFloat, Field(ge=0.2, le=60)] = 5.0
    timeout_seconds: Annotated[StrictFloat, Field(ge=0.1, le=30)] = 3.0
    model: SunSpecModel | None = None
    # pydantic's models have a method called `register`.
    first_register: RegisterAddress | None = Field(None, alias="register")
    type: NumberType | None = None
    table: Literal["holding", "input"] = "holding"
    word_order: WordOrder = "high-first"
    scale_register: RegisterAddress | None = None
    missing: Annotated[tuple[StrictFloat, ...], OneOrMore] | None = None

    @property
    def is_sunspec(self) -> bool:
        return self.first_register is None

    @property
    def label(self) -> str:
        """What stands in for a topic: in the log, and as the name of an inverter's readings."""
        place = self.device, self.unit_id, self.model or self.first_register
        return f"modbus/{self.name or '/'.join(str(each) for each in place if each is not None)}"

    @model_validator(mode="after")
    def _one_way_to_find_it(self) -> Self:
        of_a_register = {"type", "table", "word_order", "scale_register", "missing"}
        if self.is_sunspec and (stray := sorted(of_a_register & self.model_fields_set)):
            raise ValueError(
                f"{stray[0]} needs register. Without one, the device is read by SunSpec"
            )
        if not self.is_sunspec and (self.model or not self.type):
            raise ValueError('register needs a type, such as "int32", and no SunSpec model')
        return self
