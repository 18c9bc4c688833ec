"""The few messages of ONNX's file format that we write. The numbers are the fields of `onnx.proto`.

The `onnx` package would do this, but it is not in the core install. The tests check these bytes with it.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from emgvision import __version__
from emgvision.arrays import Array

OPSET, IR_VERSION = 17, 8
TYPE_CODES = {np.dtype(np.float32): 1, np.dtype(np.int64): 7, np.dtype(np.bool_): 9}
_VARINT, _BYTES = 0, 2  # protobuf's wire types
_INT, _INTS = 2, 7  # types of attribute
_METADATA = 14


def _varint(number: int) -> bytes:
    number, encoded = number % (1 << 64), bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*encoded, number])


def _field(number: int, *values: int | str | bytes) -> bytes:
    parts = []
    for value in values:
        if isinstance(value, int):
            parts += [_varint(number << 3 | _VARINT), _varint(value)]
        else:
            content = value.encode() if isinstance(value, str) else value
            parts += [_varint(number << 3 | _BYTES), _varint(len(content)), content]
    return b"".join(parts)


def node(operator: str, inputs: Sequence[str], outputs: Sequence[str], **attributes: int | Sequence[int]) -> bytes:
    """Encode one standard `operator`, with the names of its `inputs` and `outputs`, and its whole-number attributes."""
    encoded = [
        _field(1, name)
        + (_field(3, value) + _field(20, _INT) if isinstance(value, int) else _field(8, *value) + _field(20, _INTS))
        for name, value in attributes.items()
    ]
    return _field(1, *inputs) + _field(2, *outputs) + _field(4, operator) + _field(5, *encoded)


def constant(name: str, values: Array) -> bytes:
    """Encode an initializer called `name` that holds `values`."""
    raw = values.astype(values.dtype.newbyteorder("<")).tobytes()
    return _field(1, *values.shape) + _field(2, TYPE_CODES[values.dtype]) + _field(8, name) + _field(9, raw)


def port(name: str, example: Array) -> bytes:
    """Encode an input or output called `name`, with the fixed shape and the type of `example`."""
    shape = _field(1, *(_field(1, size) for size in example.shape))
    return _field(1, name) + _field(2, _field(1, _field(1, TYPE_CODES[example.dtype]) + _field(2, shape)))


def model(
    nodes: Sequence[bytes], constants: Sequence[bytes], inputs: Sequence[bytes], outputs: Sequence[bytes]
) -> bytes:
    """Join encoded `nodes`, `constants`, `inputs` and `outputs` into the bytes of a file."""
    graph = (
        _field(1, *nodes) + _field(2, "emgvision") + _field(5, *constants) + _field(11, *inputs) + _field(12, *outputs)
    )
    producer = _field(2, "emgvision") + _field(3, __version__)
    return _field(1, IR_VERSION) + producer + _field(7, graph) + _field(8, _field(1, "") + _field(2, OPSET))


def with_metadata(content: bytes, metadata: Mapping[str, str]) -> bytes:
    """Give the sound ONNX file `content` with `metadata` in place of its own."""
    kept = [encoded for number, encoded in _top_fields(content) if number != _METADATA]
    return b"".join(kept) + _field(_METADATA, *(_field(1, key) + _field(2, value) for key, value in metadata.items()))


def _top_fields(content: bytes) -> Iterator[tuple[int, bytes]]:
    """A model's own fields are all numbers or runs of bytes."""
    at = 0
    while at < len(content):
        start = at
        tag, at = _read_varint(content, at)
        size, at = _read_varint(content, at)
        at += size if tag & 7 == _BYTES else 0
        yield tag >> 3, content[start:at]


def _read_varint(content: bytes, at: int) -> tuple[int, int]:
    number = shift = 0
    while True:
        number, shift, at = number | (content[at] & 0x7F) << shift, shift + 7, at + 1
        if content[at - 1] < 0x80:
            return number, at
