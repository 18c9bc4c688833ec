"""`emgvision export`: a model to the file that a controller runs. Nothing is written that fails its check."""

import logging
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from emgvision.control.joints.joint_map import read_joint_map
from emgvision.control.starting import check_assistance
from emgvision.control.step import Signal, Step
from emgvision.data.folders import find_recordings
from emgvision.data.labels.labelled import read_calibration
from emgvision.errors import EmgvisionError, SettingsError
from emgvision.exporting.c.build import build, find_compiler, run_program
from emgvision.exporting.c.source import source_of
from emgvision.exporting.examples import Examples
from emgvision.exporting.stream_graph import ProvedStep, check_agreement, prove, step_to_export
from emgvision.exporting.vectors import vector_files
from emgvision.files import write_files
from emgvision.io import ReadOptions
from emgvision.live.arming import check_angles
from emgvision.model.card import FITTED, has_no_boxes
from emgvision.model.files import check_model_path, locate_model, open_session, read_card, read_metadata, write_model
from emgvision.model.fit import Fit
from emgvision.model.model import Model, open_model
from emgvision.recording import tidy_unit

log = logging.getLogger(__name__)

INPUTS = ("image", "signal", "stream")


@dataclass(frozen=True)
class Export:
    """The flags of `emgvision export`.

    Attributes:
        weights: A run folder, a checkpoint or a shipped name. A step graph can also be made of a model file.
        out: The file to write. A step is written as C where it ends in .c.
        input: What the graph is fed. By default it is the samples of a step, unless an image graph can be meant.
        int8: Whether to quantise it.
        data: The examples to quantise and check it on. By default they are the calibration's, or the run's own.
        calibrate: Recordings of the person whom the graph is for.
        person: Whose gains to build in.
        confidence: The threshold to build in.
        options: How to read recordings. For a step graph, its rate and unit are also the controller's.
        joints: A joint map to build into a step.
        recordings: The very files to check it on, in place of `data`.
    """

    weights: str
    out: Path
    input: str | None = None
    int8: bool = False
    data: Path | None = None
    calibrate: Path | None = None
    person: str | None = None
    confidence: float | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    joints: Path | None = None
    recordings: Sequence[Path] = ()

    def run(self) -> dict[str, Any]:
        """Write the file, and give its size and the results of its checks."""
        if self.input is None:
            is_step = bool(self.joints) or self.out.suffix == ".c" or _has_no_boxes(Path(self.weights))
            result = replace(self, input="stream" if is_step else "image").run()
            if not is_step:
                log.warning(
                    "%s reads images, and cannot drive a joint. For the controller, add --input stream.", self.out
                )
            return result
        self._check_flags()
        content, checks = self._stream() if self.input == "stream" else self._window()
        return {"out": str(self.out), "input": self.input, "int8": self.int8, "size_kb": len(content) / 1000, **checks}

    def _check_flags(self) -> None:
        if self.input not in INPUTS:
            raise SettingsError(f'--input is "{self.input}". Choose from: {", ".join(INPUTS)}.')
        if self.input != "stream" and (self.joints or self.out.suffix == ".c"):
            raise SettingsError("Only the controller's step takes --joints, and can be C. Add --input stream.")
        if self.out.suffix != ".c":
            check_model_path(self.out, ", or in .c for C" * (self.input == "stream"))
        if self.input == "image" and (self.calibrate or self.confidence):
            raise SettingsError(
                "An image model holds no threshold, and `emgvision calibrate` saves one with a calibration. Use "
                "--calibrate and --confidence with --input stream or --input signal."
            )
        if self.input == "stream" and self.int8:
            raise SettingsError("A step graph is small already, and its filters need float. Leave out --int8.")

    def _stream(self) -> tuple[bytes, dict[str, Any]]:
        path = locate_model(self.weights, ("model.onnx", "best.pt"))
        if path.suffix == ".pt":
            from emgvision.exporting.window_graphs import WindowGraphs  # only a checkpoint needs torch

            model: Model = WindowGraphs(self.weights, None).model
        else:
            model = open_model(path)
        fit, examples = self._fit(model), self._examples(path)
        rate_hz, unit = model.painter.encoding.rate_hz, fit.gains.unit
        if self.calibrate:  # the controller's amplifier is likely the calibration's
            emg = model.painter.encoding.emg_of(self.options.read(find_recordings(self.calibrate)[0]))
            rate_hz, unit = emg.rate_hz, emg.unit
        unit = tidy_unit(self.options.unit) or unit
        signal = Signal(self.options.rate_hz or rate_hz, unit, unit == "count", "The controller's signal")
        joints = read_joint_map(self.joints, model.card.classes, model.card) if self.joints else []
        check_assistance(model, fit, joints)
        check_angles(fit.verdict, joints, model.card, "--joints")
        step, signals = step_to_export(model, fit, examples, signal, self.confidence, joints)
        proof = partial(prove, step, signals, model, fit)
        if self.out.suffix == ".c":
            proved, files, checks = self._as_c(step, proof)
        else:
            proved = proof()
            files, checks = {self.out: proved.content}, {}
        vectors = vector_files(self.out, proved.step, proved.samples, proved.outputs)
        write_files(files | vectors, keep=files)
        return files[self.out], proved.checks | checks | {"test_vectors": list(map(str, vectors))}

    def _as_c(
        self, step: Step, proof: Callable[[], ProvedStep]
    ) -> tuple[ProvedStep, dict[Path, bytes], dict[str, Any]]:
        """The `proof`'s result, the code and its header, and the results of their check. It compiles meanwhile."""
        source, compiler, agreement = source_of(step, self.out), find_compiler(), None
        if compiler:
            with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(1) as pool:
                program, proved = pool.submit(build, source, compiler, Path(scratch)), proof()
                outputs = run_program(program.result(), source, proved.samples)
            agreement = check_agreement([(outputs, proved.outputs)], "the C")
        else:
            proved = proof()
            log.warning("There is no C compiler here, so the C was not run. Check it with its test vectors, or set CC.")
        header = self.out.with_name(source.header_name)
        checks = {"header": str(header), "name": source.name, "state_kb": source.state_bytes / 1000}
        files = {self.out: source.code.encode(), header: source.header.encode()}
        return proved, files, checks | {"c_agreement": agreement}

    def _window(self) -> tuple[bytes, dict[str, Any]]:
        if _has_no_boxes(path := Path(self.weights)):
            raise has_no_boxes(path, f"--input {self.input}", "Give --input stream, or train")
        from emgvision.exporting.window_graphs import WindowGraphs  # it needs torch

        graphs = WindowGraphs(self.weights, self.confidence)
        if self.input == "signal":
            content, checks = graphs.signal(self._fit(graphs.model), self._examples(graphs.path), self.int8)
        elif self.int8:
            content, checks = graphs.int8_image(self._examples(graphs.path), self.person)
        else:
            content, checks = graphs.image, {}
        write_model(self.out, content)
        return content, checks

    def _fit(self, model: Model) -> Fit:
        if self.calibrate:
            model.calibrate(read_calibration(self.calibrate, self.options))
        fit = model.fit_for(self.person or model.only_person())
        if not fit.verdict.is_good:
            log.warning(
                "The export is marked as %s, and should drive no joint. %s", fit.verdict.grade, fit.verdict.problems[0]
            )
        return fit

    def _examples(self, model: Path) -> Examples:
        """From --data, or else from the calibration, or else from the run's own data."""
        if self.recordings:
            return Examples(self.recordings, self.options)
        if self.calibrate and not self.data:
            return Examples(find_recordings(self.calibrate), self.options)
        try:
            examples = Examples.find(model, self.data, self.options)
        except EmgvisionError as error:
            if self.data or self.int8:
                raise
            log.warning("The run's own data are of no use for the check: %s", error)
            return Examples([], self.options)
        if self.int8 and not examples.files:
            raise SettingsError(
                "--int8 needs real examples, and the model's training folder is not here. Give one with --data."
            )
        return examples.of_person(self.person) if self.input == "stream" else examples


def _has_no_boxes(path: Path) -> bool:
    return (
        path.suffix == ".onnx"
        and path.is_file()
        and read_card(read_metadata(open_session(path), path), path).input == FITTED
    )
