"""The few messages of ONNX's file format that we write and read. The numbers are the fields of `onnx.proto`.

`onnx.helper` would do this, but importing `onnx` takes 1.4 s, nearly all of it in ml_dtypes. Every stream writes its
graph when it starts, and a whole calibration takes less than that. The tests check these bytes with `onnx`.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from emgvision import __version__
from emgvision.arrays import Array

OPSET, IR_VERSION = 17, 8
TYPE_CODES = {np.dtype(np.float32): 1, np.dtype(np.int64): 7, np.dtype(np.bool_): 9}
_VARINT, _BYTES, _FLOAT = 0, 2, 5  # protobuf's wire types
_INT, _INTS = 2, 7  # types of attribute
_METADATA = 14


class Node(NamedTuple):
    """An operation as it is read. `attributes` holds each one's message."""

    operator: str
    inputs: list[str]
    outputs: list[str]
    attributes: dict[str, bytes]

    def numbers(self, attribute: str) -> list[int]:
        return _numbers_of(self.attributes[attribute], 8)


def _varint(number: int) -> bytes:
    number, encoded = number % (1 << 64), bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*encoded, number])


def field(number: int, *values: int | str | bytes) -> bytes:
    parts = []
    for value in values:
        if isinstance(value, int):
            parts += [_varint(number << 3 | _VARINT), _varint(value)]
        else:
            content = value.encode() if isinstance(value, str) else value
            parts += [_varint(number << 3 | _BYTES), _varint(len(content)), content]
    return b"".join(parts)


def node(operator: str, inputs: Sequence[str], outputs: Sequence[str], **attributes: int | Sequence[int]) -> bytes:
    """Encode one standard `operator`, with the names of its `inputs` and `outputs`, and its whole `attributes`."""
    encoded = [
        field(1, name)
        + (field(3, value) + field(20, _INT) if isinstance(value, int) else field(8, *value) + field(20, _INTS))
        for name, value in attributes.items()
    ]
    # Before version 1.22, the optimiser of ONNX Runtime fails on nodes that have no names.
    return field(1, *inputs) + field(2, *outputs) + field(3, outputs[0]) + field(4, operator) + field(5, *encoded)


def constant(name: str, values: Array) -> bytes:
    """Encode an initializer called `name` that holds `values`."""
    raw = values.astype(values.dtype.newbyteorder("<")).tobytes()
    return field(1, *values.shape) + field(2, TYPE_CODES[values.dtype]) + field(8, name) + field(9, raw)


def port(name: str, example: Array) -> bytes:
    """Encode an input or output called `name`, with the fixed shape and the type of `example`."""
    shape = field(1, *(field(1, size) for size in example.shape))
    return field(1, name) + field(2, field(1, field(1, TYPE_CODES[example.dtype]) + field(2, shape)))


def model(
    nodes: Sequence[bytes], constants: Sequence[bytes], inputs: Sequence[bytes], outputs: Sequence[bytes]
) -> bytes:
    """Join encoded `nodes`, `constants`, `inputs` and `outputs` into the bytes of a file."""
    graph = field(1, *nodes) + field(2, "emgvision") + field(5, *constants) + field(11, *inputs) + field(12, *outputs)
    producer = field(2, "emgvision") + field(3, __version__)
    return field(1, IR_VERSION) + producer + field(7, graph) + field(8, field(1, "") + field(2, OPSET))


def with_metadata(content: bytes, metadata: Mapping[str, str]) -> bytes:
    """The valid ONNX file `content` with `metadata` added to its own, in place of entries with the same keys."""
    entries = {values_of(entry, 1)[0].decode(errors="replace"): entry for entry in values_of(content, _METADATA)}
    entries |= {key: field(1, key) + field(2, value) for key, value in metadata.items()}
    kept = [encoded for number, encoded in fields_of(content) if number != _METADATA]
    return b"".join(kept) + field(_METADATA, *entries.values())


def nodes_of(content: bytes) -> list[Node]:
    """The operations of the model `content`."""
    return [_node_of(one) for graph in values_of(content, 7) for one in values_of(graph, 1)]


def _node_of(message: bytes) -> Node:
    inputs, outputs, (operator,) = ([one.decode() for one in values_of(message, number)] for number in (1, 2, 4))
    return Node(operator, inputs, outputs, {values_of(one, 1)[0].decode(): one for one in values_of(message, 5)})


def constants_of(content: bytes, nodes: Sequence[Node]) -> dict[str, Array]:
    """The float32 weights and constants of the model `content` with these `nodes`, by name."""
    tensors = {values_of(one, 8)[0].decode(): one for graph in values_of(content, 7) for one in values_of(graph, 5)}
    for one in nodes:
        if one.operator == "Constant":
            (tensors[one.outputs[0]],) = values_of(one.attributes["value"], 5)
    return {
        name: np.frombuffer(b"".join(values_of(tensor, 9)), "<f4").reshape(_numbers_of(tensor, 1))
        for name, tensor in tensors.items()
        if _numbers_of(tensor, 2) == [TYPE_CODES[np.dtype(np.float32)]]
    }


def fields_of(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Each field of the message `content`, with its number. All must be whole numbers, floats or runs of bytes."""
    at = 0
    while at < len(content):
        start = at
        tag, at = _read_varint(content, at)
        size, at = (4, at) if tag & 7 == _FLOAT else _read_varint(content, at)
        at += size if tag & 7 != _VARINT else 0
        yield tag >> 3, content[start:at]


def values_of(content: bytes, number: int) -> list[bytes]:
    """The runs of bytes in the fields of the message `content` that have this `number`."""
    return [one[_read_varint(one, _read_varint(one, 0)[1])[1] :] for own, one in fields_of(content) if own == number]


def _numbers_of(content: bytes, number: int) -> list[int]:
    """The whole numbers, none of them negative, in the fields of the message `content` that have this `number`."""
    return [_read_varint(one, _read_varint(one, 0)[1])[0] for own, one in fields_of(content) if own == number]


def _read_varint(content: bytes, at: int) -> tuple[int, int]:
    number = shift = 0
    while True:
        number, shift, at = number | (content[at] & 0x7F) << shift, shift + 7, at + 1
        if content[at - 1] < 0x80:
            return number, at
