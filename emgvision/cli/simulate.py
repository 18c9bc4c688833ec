from typing import Annotated

from typer import Option

from emgvision.cli import options, output


def command(
    out: options.Out,
    people: Annotated[int, Option(min=1, max=99, help="Simulated people.")] = 3,
    recordings: Annotated[int, Option(min=1, max=99, help="Recordings of each, of 12 motions.")] = 6,
    mains: Annotated[float, Option(min=40, max=70, metavar="HZ", help="The frequency of the hum.")] = 50,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Write simulated, labelled recordings of six motions, as from a 16-channel Trigno."""
    from emgvision.data.simulator import simulate_folder

    paths = simulate_folder(out, people, recordings, seed, mains)
    result = {"simulated": True, "out": str(out), "recordings": len(paths)}
    output.finish(as_json, result, [f"{len(paths)} simulated recordings written to {out}"])
