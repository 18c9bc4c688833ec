"""The graph that emgvision itself runs of an image model: from the pooled image to the candidates alone.

A controller gives 448 pixels, and needs the last row for the motion in progress. Detection needs neither. So an export
also stores this second graph, in its metadata. It shares the file's weights.
"""

import base64
import hashlib
import zlib
from pathlib import Path

import numpy as np

from emgvision.boxes import IMAGE_PX
from emgvision.errors import ModelError
from emgvision.model.graphs.onnx_bytes import constant, field, fields_of, node, values_of

POOL, POOLED_INPUT, PLACES_INPUT, KEPT_INPUT = 4, "pooled", "places", "kept"
_GRAPH = 7
_NODE, _INITIALIZER, _GRAPH_INPUT, _GRAPH_OUTPUT, _VALUE_INFO = 1, 5, 11, 12, 13
_NAME, _RAW_DATA = 8, 9
_INPUT, _OUTPUT, _NODE_NAME, _OPERATOR = 1, 2, 3, 4
_PORT_NAME = 1
PRESENT_SCOPE = b"/present/"
_POOLING = [b"Cast", b"Reshape", b"MatMul", b"Reshape", b"MatMul", b"Reshape", b"Transpose"]
_FLOAT, _INT64 = 1, 7
POOLED_KEY = "emgvision_pooled_graph"
_MOST_BYTES, _DIGEST_CHARACTERS = 1 << 24, 64


def pack_pooled_graph(content: bytes) -> str:
    """The text that the image model `content` stores under POOLED_KEY."""
    (graph,) = values_of(content, _GRAPH)
    pooled = _without_pooling(_without_present_row(graph))
    shared = {field(_INITIALIZER, one) for one in values_of(graph, _INITIALIZER)}
    own = b"".join(one for _, one in fields_of(pooled) if one not in shared) if pooled != graph else b""
    return _digest_of(content) + base64.b64encode(zlib.compress(own)).decode()


def _unpack_pooled_graph(text: str, content: bytes) -> bytes | None:
    """Join the packed `text` with the weights of the model `content`. None where the model's own graph is to run."""
    (graph,) = values_of(content, _GRAPH)
    unpacker = zlib.decompressobj()
    own = unpacker.decompress(base64.b64decode(text[_DIGEST_CHARACTERS:]), _MOST_BYTES)
    if not unpacker.eof:
        raise ValueError("a pooled graph that is cut short or too large")
    rest = b"".join(one for number, one in fields_of(content) if number != _GRAPH)
    return rest + field(_GRAPH, own + field(_INITIALIZER, *values_of(graph, _INITIALIZER))) if own else None


def pooled_graph_of(packed: str, content: bytes, path: Path) -> bytes | None:
    """The pooled graph of the file `path`, from its `content` and the text that it has `packed` under POOLED_KEY.

    A file may lack that text, or another program may have changed its network. The graph is then made anew.
    """
    try:
        stored = _unpack_pooled_graph(
            packed if packed.startswith(_digest_of(content)) else pack_pooled_graph(content), content
        )
        return stored and _with_places(stored)
    except (ValueError, zlib.error) as error:
        raise ModelError(f"{path} has damaged settings ({error!r}). Train or export it again.") from error


def _with_places(pooled: bytes) -> bytes:
    """The `pooled` model, so that images which overlap pass each column through the stem once.

    PLACES_INPUT picks each image's columns from the stem's sums: first those of KEPT_INPUT, and then those of the new
    columns. The picked sums are a last output. A model in which more than the stem reads the image stays as it is.
    """
    (graph,) = values_of(pooled, _GRAPH)
    nodes = [(one, values_of(one, _INPUT)) for one in values_of(graph, _NODE)]
    if [inputs for _, inputs in nodes if POOLED_INPUT.encode() in inputs] != [[POOLED_INPUT.encode()]]:
        return pooled
    picked = (
        node("Concat", [KEPT_INPUT, "sums"], ["all sums"], axis=0),
        node("Gather", ["all sums", PLACES_INPUT], ["picked"]),
        node("Reshape", ["picked", "stem shape"], ["stem"]),
    )
    changed = [new for one, inputs in nodes for new in (picked if inputs == [b"sums", b"stem shape"] else [one])]
    own = b"".join(one for number, one in fields_of(graph) if number != _NODE)
    rest = b"".join(one for number, one in fields_of(pooled) if number != _GRAPH)
    ports = field(_GRAPH_INPUT, _port(PLACES_INPUT, _INT64), _port(KEPT_INPUT, _FLOAT))
    return rest + field(_GRAPH, field(_NODE, *changed) + own + ports + field(_GRAPH_OUTPUT, _port("picked", _FLOAT)))


def _port(name: str | bytes, kind: int) -> bytes:
    return field(_PORT_NAME, name) + field(2, field(1, field(1, kind)))


def _digest_of(content: bytes) -> str:
    """The text with which the pooled graph of the model `content` begins, unless a tool has changed the model."""
    return hashlib.sha256(*values_of(content, _GRAPH)).hexdigest()


def _without_present_row(graph: bytes) -> bytes:
    nodes = values_of(graph, _NODE)
    tail = [one for one in nodes if b"".join(values_of(one, _NODE_NAME)).startswith(PRESENT_SCOPE)]
    if not tail:
        return graph
    joins = {values_of(one, _OUTPUT)[0]: inputs[0] for one in tail if (inputs := values_of(one, _INPUT))}
    outputs = [values_of(one, _PORT_NAME)[0] for one in values_of(graph, _GRAPH_OUTPUT)]
    # Each output joins the candidates with the last row. `ongoing` is first multiplied by zero.
    sources = [joins.get(joins[name], joins[name]) for name in outputs]
    ends = [node("Identity", [source.decode()], [name.decode()]) for source, name in zip(sources, outputs, strict=True)]
    ports = [_port(name, _FLOAT) for name in outputs]
    rest = b"".join(one for number, one in fields_of(graph) if number not in (_NODE, _GRAPH_OUTPUT, _VALUE_INFO))
    return field(_NODE, *(one for one in nodes if one not in tail), *ends) + field(_GRAPH_OUTPUT, *ports) + rest


def _without_pooling(graph: bytes) -> bytes:
    """Its input becomes float32 [N, columns, rows, 3]. A graph that does not pool stays as it is."""
    nodes, made = values_of(graph, _NODE), {b"image"}
    pooling: list[bytes] = []
    for one in nodes:
        if len(pooling) < len(_POOLING) and made.intersection(values_of(one, _INPUT)):
            pooling.append(one)
            made = set(values_of(one, _OUTPUT))
    if [operator for one in pooling for operator in values_of(one, _OPERATOR)] != _POOLING:
        return graph
    (planes,) = made
    nodes = [one for one in nodes if one not in pooling]
    stem, *others = [one for one in nodes if planes in values_of(one, _INPUT)]
    if values_of(stem, _OPERATOR) != [b"Conv"]:
        return graph
    # The stem reads a whole column at once, so it is a matrix product with the columns as they lie in memory.
    _, weight, bias = (name.decode() for name in values_of(stem, _INPUT))
    front = [
        node("Flatten", [POOLED_INPUT], ["columns"], axis=2),
        node("Transpose", [weight], ["turned weight"], perm=(3, 2, 1, 0)),
        node("Flatten", ["turned weight"], ["flat weight"], axis=3),
        node("Gemm", ["columns", "flat weight", bias], ["sums"]),
        node("Reshape", ["sums", "stem shape"], ["stem"]),
        node("Transpose", ["stem"], [values_of(stem, _OUTPUT)[0].decode()], perm=(0, 3, 1, 2)),
    ]
    if others:
        front.append(node("Transpose", [POOLED_INPUT], [planes.decode()], perm=(0, 3, 2, 1)))
    initializers = {values_of(one, _NAME)[0].decode(): one for one in values_of(graph, _INITIALIZER)}
    if bias not in initializers:
        return graph
    width = len(values_of(initializers[bias], _RAW_DATA)[0]) // 4
    shape = constant("stem shape", np.array([-1, 1, IMAGE_PX // POOL, width], np.int64))
    rest = b"".join(one for number, one in fields_of(graph) if number not in (_NODE, _GRAPH_INPUT, _VALUE_INFO))
    return (
        field(_NODE, *front, *(one for one in nodes if one != stem))
        + field(_INITIALIZER, shape)
        + field(_GRAPH_INPUT, _port(POOLED_INPUT, _FLOAT))
        + rest
    )
