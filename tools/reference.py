"""Writes the reference of the commands and of the Python API from the code. With --check, it fails if they are old.

python tools/reference.py [--check]
"""

import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

import emgvision
from emgvision.cli import make_app

FOLDER = Path(__file__).parents[1] / "docs/reference"
NOTE = "<!-- Written by tools/reference.py. Change the code, and run that. -->"
# A class has further members, which are internal.
MEMBERS = {
    "Controller": "channels classes verdict calibrate push measure enable stall take_rest reset",
    "Decision": "to_json",
    "Detector": "classes calibrate detect save",
    "Event": "end_s",
    "Recording": "from_array from_mne duration_s emg",
    "Verdict": "is_good to_leave_out",
    "WindowClassifier": "fit predict predict_proba",
}


def _cell(text: str) -> str:
    """Text for a table, in which a user's stars and angle brackets stay text."""
    parts = " ".join(text.split()).split("`")
    parts[::2] = [re.sub(r"[*|]", r"\\\g<0>", part).replace("<", "&lt;") for part in parts[::2]]
    return "`".join(parts)


def _table(heading: str, rows: list[tuple[str, str]]) -> str:
    return "\n".join([f"| {heading} | |", "|---|---|", *(f"| {name} | {_cell(words)} |" for name, words in rows)])


def _flags(command: Any) -> list[tuple[str, str]]:
    context = command.context_class(command)
    records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
    rows = []
    for usage, words in records:
        flag, _, value = re.sub(r"<(\w+)( range)?>", lambda kind: kind[1].upper(), usage).partition(" ")
        choices = value.strip("<>").split("|")
        shown = f"`{flag}` " + " or ".join(f"`{one}`" for one in choices) if choices[1:] else f"`{flag} {value}`"
        rows.append((shown.replace(" `", "`") if not value else shown, words))
    return rows


def commands() -> Iterator[str]:
    group: Any = typer.main.get_command(make_app())
    flags = {name: _flags(command) for name, command in group.commands.items()}
    reading = [row for row in flags["bench"] if row in flags["info"] and row not in flags["demo"]]
    yield "# Commands"
    yield "Every command has its own `--help`. [Output and exit status](conventions.md) has the keys of `--json`."
    for name, command in group.commands.items():
        yield f"## {name}"
        reads = set(reading) <= set(flags[name])
        yield command.help + " It also takes [the flags for reading](#flags-for-reading)." * reads
        yield _table(f"`emgvision {name}`", [row for row in flags[name] if not (reads and row in reading)])
    yield "## Flags for reading"
    yield "[Recordings](../how-to/recordings.md) and [Studies](../how-to/studies.md) say when you need them."
    yield _table("Flag", reading)


def _described(name: str, one: Any) -> Iterator[str]:
    if inspect.isroutine(one) or (inspect.isclass(one) and "Args:" in (one.__doc__ or "")):
        signature = inspect.signature(one)
        kept = [own.replace(annotation=own.empty) for own in signature.parameters.values() if own.name != "self"]
        yield f"`{name}{signature.replace(parameters=kept, return_annotation=signature.empty)}`"
    for paragraph in (inspect.getdoc(one) or "").split("\n\n"):
        heading, _, body = paragraph.partition(":\n")
        if heading in ("Args", "Attributes"):
            entries = re.findall(r"^    (\w+): (.*(?:\n        .*)*)", body, re.MULTILINE)
            yield _table(heading.replace("Args", "Arguments"), [(f"`{key}`", words) for key, words in entries])
        else:
            yield paragraph


def python_api() -> Iterator[str]:
    yield "# Python API"
    yield "These names stay in later releases, and submodules are internal. There are [examples](../how-to/python.md)."
    for name in sorted(vars(emgvision)["__all__"], key=lambda name: (name[0].isupper(), name)):
        yield f"## {name}"
        yield from _described(f"emgvision.{name}", one := getattr(emgvision, name))
        for member in MEMBERS.get(name, "").split():
            yield f"### {name}.{member}"
            yield from _described(member, getattr(one, member))


def main() -> None:
    for name, paragraphs in (("commands.md", commands()), ("python.md", python_api())):
        path, text = FOLDER / name, "\n\n".join([*paragraphs, NOTE]) + "\n"
        if "--check" not in sys.argv:
            path.write_text(text, encoding="utf-8", newline="\n")
        elif path.read_text(encoding="utf-8") != text:
            sys.exit(f"{path} is out of date. Run: python tools/reference.py")


if __name__ == "__main__":
    main()
