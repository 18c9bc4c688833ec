import json
import logging
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import emgvision
from emgvision.cli import COMMANDS, output

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_json_and_a_place_in_the_docs(cli, command):
    assert "--json" in cli(command, "--help").out
    assert f"[`{command}`]" in (ROOT / "docs/reference/conventions.md").read_text(encoding="utf-8")


def test_help_loads_no_heavy_library():
    program = "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
    program += "from emgvision.cli import main; main(['--help'])"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "typer" in loaded
    assert not {"numpy", "scipy", "torch", "onnxruntime"} & set(loaded)


def test_a_command_gives_its_notes_though_the_library_has_run_quietly_before(capsys):
    log = logging.getLogger("emgvision.data")
    logging.getLogger("emgvision").setLevel(logging.WARNING)
    log.info("unheard")
    output.begin()
    log.info("heard")
    assert capsys.readouterr().err == "heard\n"


def test_the_public_api_is_what_was_released():
    assert emgvision.__all__ == [
        *("Controller", "Decision", "Detector", "EmgvisionError", "Event", "Recording", "Verdict", "WindowClassifier"),
        *("calibrate", "compare", "evaluate", "export", "read", "read_events", "to_table", "train"),
    ]
    assert all(getattr(emgvision, name).__doc__ for name in emgvision.__all__)


def test_bench_gives_each_stage(cli):
    result = cli("bench", "--weights", "forearm", "--images", 20, "--json").json
    for key in ("median_ms", "p99_ms"):
        assert list(result[key]) == ["render", "network", "postprocess", "total"]
        assert min(result[key].values()) > 0
    assert result["network"] == "Numba"


@pytest.mark.slow
def test_the_wheel_holds_its_resources_and_works_outside_the_checkout(trial, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name.split("/")[0] for name in wheel.namelist()} == {
            "emgvision",
            f"emgvision-{emgvision.__version__}.dist-info",
        }
        wheel.extractall(tmp_path / "site")
    resources = tmp_path / "site/emgvision/resources"
    assert all(
        (resources / name).exists()
        for name in (
            "labeling/main.js",
            "datasets/biopatrec.md",
            "weights/forearm/best.pt",
            "weights/decider/decider.json",
        )
    )
    assert sum(path.stat().st_size for path in resources.glob("weights/*/*")) < 15e6
    flags = ["demo", "--minutes", "0.01", "--json"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    result = json.loads(
        subprocess.check_output([sys.executable, "-m", "emgvision", *flags], cwd=tmp_path, env=environment)
    )
    assert (tmp_path / result["report"]).exists()
    assert (tmp_path / result["model"]).exists()
    program = "from emgvision.files import resource; print(resource('weights'))"
    assert subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment, text=True
    ).strip() == str(resources / "weights")
