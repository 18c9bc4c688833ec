"""The C files of a controller's step."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from emgvision import __version__
from emgvision.control.step import Step
from emgvision.exporting.c.program import float_text
from emgvision.exporting.c.statements import program_of
from emgvision.model.graphs.tracer import traced

_STANDARD_HEADERS = ("math", "string", "stdbool", "stdint", "stdio")
_COUNTERS = 3  # in the state, beside its arrays


@dataclass(frozen=True)
class Source:
    """A controller in C.

    Attributes:
        name: The start of every identifier.
        header_name: The file that `code` includes.
        header: Its text.
        code: The text of the .c file.
        check: That of a program that runs it on a file of samples.
        sizes: The length of each output, in the order in which that program writes them.
        state_bytes: The size of the state.
    """

    name: str
    header_name: str
    header: str
    code: str
    check: str
    sizes: Mapping[str, int]
    state_bytes: int


def source_of(step: Step, out: Path) -> Source:
    """Write `step` as C, for the file `out`."""
    name, graph = identifier(out.stem), traced(step, step.first_inputs())
    is_plain = re.fullmatch(r"[\w .+-]+", out.stem, re.ASCII) and out.stem.casefold() not in _STANDARD_HEADERS
    header_name = f"{out.stem if is_plain else name}.h"
    arrays = {output: f"decision->{output}" for output in graph.outputs}
    arrays |= {"status": "status", "unknown": "unknown", "active": "active", "next_state": "memory"}
    program = program_of(graph, {"emg": "emg", "state": "memory"}, arrays)
    sizes = {output: value.shape[0] for output, value in graph.outputs.items()}
    memory, described = sizes.pop("next_state"), {"joints": [], "notice": "", **step.described()}
    lists = {
        **{"motion_names": "classes", "channel_names": "channels", "sensor_names": "sensors", "status_names": "states"},
        **{"angle_names": "angle_channels", "joint_names": "joints", "problems": "problems"},
    }
    values = described | {
        **{"name": name, "NAME": name.upper(), "header": header_name, "version": __version__},
        **{"step": step.samples, "memory": memory, "program": program, "sizes": sizes},
        "assists": sum(1 << place for place, joint in enumerate(step.joints) if joint.assists),
        "texts": {own: described[key] for own, key in lists.items() if described[key]},
    }
    header, code, check = (
        templates().get_template(f"{file}.jinja").render(values) for file in ("controller.h", "controller.c", "check.c")
    )
    words = memory + program.scratch + 2 * step.no_samples().size + math.ceil(1.25 * step.kept_after_gap) + _COUNTERS
    return Source(name, header_name, header, code, check, sizes, 4 * words)


@cache
def templates() -> Environment:
    loaded = Environment(
        loader=PackageLoader(__package__), undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    loaded.filters |= {"float_text": float_text, "string_text": string_text}
    return loaded


def identifier(stem: str) -> str:
    """A C identifier that is as like a file's `stem` as can be."""
    name = re.sub(r"[^a-z0-9]+", "_", stem.lower()).strip("_")
    return name if name[:1].isalpha() and name not in _STANDARD_HEADERS else f"emg_{name}".rstrip("_")


def string_text(text: str) -> str:
    """A C literal of `text` in UTF-8. All that could end it, or make a trigraph, is written in octal."""
    plain = re.compile(rb"[\w ,.:;+()=-]")
    content = text.encode(errors="replace")
    return '"' + "".join(chr(byte) if plain.match(bytes([byte])) else f"\\{byte:03o}" for byte in content) + '"'
