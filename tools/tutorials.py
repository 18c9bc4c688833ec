"""Reads the tutorials, for the tests that run their commands and for the script that takes their pictures."""

import re
import shlex
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "docs/tutorials"


def blocks_of(name: str, language: str) -> list[str]:
    return re.findall(rf"```{language}\n(.*?)```", (FOLDER / name).read_text(encoding="utf-8"), re.DOTALL)


def commands_of(name: str) -> list[list[str]]:
    """The arguments of each command in the `sh` blocks. Those for real hardware stand in `text` blocks."""
    lines = [shlex.split(line, comments=True) for block in blocks_of(name, "sh") for line in block.splitlines()]
    assert all(line[0] == "emgvision" for line in lines)
    return [line[1:] for line in lines]


def serves_page(command: list[str]) -> bool:
    return command[0] in ("label", "practice") or (command[0] == "record" and "--no-wait" not in command)
