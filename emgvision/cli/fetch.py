import importlib
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from emgvision.cli import options, output
from emgvision.errors import DataError, SettingsError
from emgvision.files import resource


def command(
    name: Annotated[str, Argument(help="biopatrec, ninapro-db2, myo-readings or kanoga.")],
    out: options.Out,
    source: Annotated[
        Path | None, Option("--from", metavar="DIR", help="Convert this copy, and download nothing.")
    ] = None,
    motions: Annotated[
        str | None, Option(metavar="6|all", help="The six that we report on, or all. [default: 6]")
    ] = None,
    mirror: Annotated[str | None, Option(metavar="URL", help="Download the same files from here.")] = None,
    as_json: options.Json = False,
) -> None:
    """Turn a public set into a data folder."""
    from emgvision.data.public import SETS
    from emgvision.data.public.download import download, read_checksums

    if name not in SETS:
        raise SettingsError(f'There is no public set "{name}". Choose from: {", ".join(SETS)}.')
    module, card = importlib.import_module(f"emgvision.data.public.{SETS[name]}"), resource("datasets") / f"{name}.md"
    if source is None:
        if not hasattr(module, "ORIGIN"):
            raise SettingsError(f"Download {name} yourself, as {card} says, and give its folder with --from.")
        source = out / ".download"
        for file, sha256 in read_checksums(resource("datasets") / module.CHECKSUMS).items():
            download(mirror or module.ORIGIN, file, sha256, source)
    elif not source.is_dir():
        raise DataError(f"{source} is not a folder. Check --from.")
    paths = list(module.convert(source, out, *[motions] * (motions is not None)))
    lines = [f"{len(paths)} recordings written to {out}", f"Their origin, licence and credit are in {card}"]
    output.finish(as_json, {"out": str(out), "recordings": len(paths), "card": str(card)}, lines)
