import time
from pathlib import Path
from typing import Annotated

from typer import Option

from emgvision.cli import options, output
from emgvision.errors import SettingsError


def command(
    out: Annotated[Path | None, Option(metavar="DIR", help="The data folder to write.")] = None,
    people: Annotated[int, Option(min=1, max=99, help="Simulated people.")] = 3,
    recordings: Annotated[int, Option(min=1, max=99, help="Recordings of each, of 12 motions.")] = 6,
    mains: Annotated[float, Option(min=40, max=70, metavar="HZ", help="The frequency of the hum.")] = 50,
    compound: Annotated[bool, Option("--compound", help="Also move two joints at once.")] = False,
    exports: Annotated[
        bool, Option("--exports", help="Write Trigno Discover's CSV, with inertial channels and no labels.")
    ] = False,
    seed: options.Seed = 0,
    serve: Annotated[
        bool, Option("--serve", help="Stand in for the Trigno Control Utility, on this machine only.")
    ] = False,
    port: Annotated[int, Option(min=1, max=65531, help="The stand-in's command port.")] = 50040,
    source: Annotated[
        Path | None, Option(metavar="FILE", help="What the stand-in plays. [default: a wearer who hears cues]")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Simulate a 16-channel Trigno: labelled recordings of six motions, or a live server."""
    from emgvision.data.simulated_exports import simulate_exports
    from emgvision.data.simulator import PAIRS, Body, simulate_folder

    if serve == (out is not None) or (source and not serve):
        raise SettingsError("Give either --out DIR, to write recordings, or --serve, perhaps with --source.")
    if exports and (serve or compound):
        raise SettingsError("--exports writes files of single motions. Leave out --serve and --compound.")
    if out:
        size = out, people, recordings, seed, mains
        paths = simulate_exports(*size) if exports else simulate_folder(*size, compound)
        result = {"simulated": True, "out": str(out), "recordings": len(paths)}
        return output.finish(as_json, result, [f"{len(paths)} simulated recordings written to {out}"])

    from emgvision.events import METHOD_MOTIONS
    from emgvision.io import read
    from emgvision.live.sources.base import SourceSettings
    from emgvision.live.sources.trigno_stand_in import HOST, INERTIAL_SLOTS, StandIn, WornStandIn
    from emgvision.live.sources.wearer import Wearer

    def new_wearer() -> Wearer:
        settings = SourceSettings(paced=False, with_inertial=True)
        return Wearer(settings, Body.of(seed, 1), mains, METHOD_MOTIONS + PAIRS * compound)

    recording = read(source) if source else None
    is_simulated = not recording or recording.simulated
    with StandIn(recording, port) if recording else WornStandIn(new_wearer, port) as server:
        address = f"trigno://{HOST}:{port}"
        sensors = {f"EMG {number}": name for number, name in enumerate(server.names, 1)}
        lines = [f"Playing {source or 'simulated signals'} at {server.rate_hz:g} Hz on {address}. Ctrl-C ends it."]
        inertial = {} if recording else {f"sensor {slot}": segment for slot, segment in INERTIAL_SLOTS.items()}
        lines += [f"{name} has inertial channels, and lies on the {segment}." for name, segment in inertial.items()]
        result = {"source": address, "rate_hz": server.rate_hz, "sensors": sensors, "simulated": is_simulated}
        output.finish(as_json, result | {"inertial": inertial}, lines)
        while True:
            time.sleep(1)
