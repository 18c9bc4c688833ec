from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from emgvision.cli import options, output
from emgvision.errors import SettingsError


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="A person's folder, as `emgvision record` fills it.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="The page to write. [default: DIR/progress.html]")] = None,
    as_json: options.Json = False,
) -> None:
    """Write one page on a person's sittings and target tests."""
    from emgvision.files import write_file
    from emgvision.sitting.progress import progress_of, progress_page

    if (out := out or folder / "progress.html").suffix.casefold() != ".html":
        raise SettingsError(f"--out is {out}. Give a name that ends in .html.")
    progress = progress_of(folder)
    write_file(out, progress_page(folder, progress))
    for note in progress["notes"]:
        output.note(f"Warning: {note}")
    line = f"{len(progress['sittings'])} sitting(s) and {len(progress['tests'])} target test(s): {out}"
    output.finish(as_json, progress | {"report": str(out)}, [line])
