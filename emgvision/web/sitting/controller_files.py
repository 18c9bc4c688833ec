"""The files that a controller needs, as one archive for a page to hand out."""

import io
import tempfile
import zipfile
from pathlib import Path

from emgvision.control.joints.joint_map import default_joints, format_joint_map
from emgvision.exporting.job import Export
from emgvision.files import write_file
from emgvision.io.source import cues_path
from emgvision.sitting.models import SittingModel

_DRAWN_ARM = "# These are the drawn arm's ranges and speeds. Set your robot's own, and export again with --joints.\n"


def drawn_arm_map(model: SittingModel) -> bytes:
    return (_DRAWN_ARM + format_joint_map(default_joints(model.motions))).encode()


def controller_archive(model: SittingModel, joints: Path | None, as_c: bool) -> bytes:
    """A ZIP file with a controller, its joint map and its test vectors.

    Args:
        model: The model. It is checked on the last recording that it was fitted to.
        joints: The joint map to build in. By default it is that of the drawn arm.
        as_c: Whether to write it as C, in place of ONNX.
    """
    recordings = [
        one.recording.path
        for one in model.examples
        if one.recording.is_stored and cues_path(one.recording.path).exists()
    ][-1:]
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        joint_map, out = Path(scratch, "joints.toml"), Path(scratch, "controller.c" if as_c else "controller.onnx")
        write_file(joint_map, joints.read_bytes() if joints else drawn_arm_map(model))
        write_file(weights := Path(scratch, "model.onnx"), model.content)
        Export(str(weights), out, "stream", joints=joint_map, recordings=recordings).run()
        for path in sorted(set(Path(scratch).iterdir()) - {weights}):
            archive.write(path, path.name, zipfile.ZIP_DEFLATED)
    return content.getvalue()
