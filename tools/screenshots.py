"""Follows the tutorials with the simulated wearer, and saves their pictures in docs/pictures. It takes 6 minutes.

python -m tools.screenshots [first-sitting.md ...]
"""

import contextlib
import io
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import Browser, Page, expect, sync_playwright

from tools.chromium import launch
from tools.tutorials import FOLDER, blocks_of, commands_of, serves_page

PICTURES = FOLDER.parent / "pictures"
WITH_NO_BROWSER = "import webbrowser; webbrowser.open = lambda url: None; from emgvision.cli import main; main()"
VIEW_PX = 1100, 680


def save(name: str, png: bytes) -> None:
    """With a palette, which makes a file a third as large."""
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(PICTURES / name)


@contextlib.contextmanager
def opened(browser: Browser, command: list[str]) -> Iterator[Page]:
    program = [sys.executable, "-c", WITH_NO_BROWSER, *command, "--port", "0", "--json"]
    with subprocess.Popen(program, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout is not None
            page = browser.new_page(viewport={"width": VIEW_PX[0], "height": VIEW_PX[1]})
            page.goto(json.loads(process.stdout.readline())["url"])
            yield page
            page.close()
        finally:
            process.kill()


def record(page: Page) -> None:
    expect(page.locator(".sensor")).to_have_count(16)
    page.wait_for_timeout(3000)
    save("sitting-check.png", page.screenshot())
    page.click("#begin")
    expect(page.locator("#cue")).to_have_attribute("data-phase", "go")
    page.wait_for_timeout(1200)
    save("sitting-cue.png", page.screenshot())
    expect(page.locator("#verdict-title")).to_have_text("The calibration is good.")
    save("sitting-model.png", page.screenshot())
    page.click("#practise")
    in_a_motion(page, "wrist")
    save("practice.png", page.screenshot())


def in_a_motion(page: Page, joint: str) -> None:
    expect(page.locator("#status")).to_have_text("Rest")
    page.click("#one")
    expect(page.locator("#status")).to_contain_text(joint)


def practice(page: Page) -> None:
    in_a_motion(page, "elbow")
    save("practice-assist.png", page.screenshot())


def label(page: Page) -> None:
    page.wait_for_timeout(5000)
    save("labelling.png", page.screenshot())


def of_detector(browser: Browser) -> None:
    shutil.copy(min(Path("data/my-study").glob("*_angles.png")), PICTURES / "angles.png")
    shutil.copy(min(Path("found").glob("*_boxes-001.png")), PICTURES / "boxes.png")
    page = browser.new_page(viewport={"width": VIEW_PX[0], "height": VIEW_PX[1]})
    page.goto(Path("runs/first/report.html").resolve().as_uri())
    save("report.png", page.screenshot())


def of_assistance(_: Browser) -> None:
    decisions = [json.loads(line) for line in Path("torques.jsonl").read_text(encoding="utf-8").splitlines()]
    times_s, figure = [one["t"] for one in decisions], Figure(figsize=(9, 3.6), layout="constrained")
    muscles, torque = figure.subplots(2, sharex=True)
    for motion in ("elbow_flexion", "elbow_extension"):
        muscles.plot(times_s, [(one["activation"] or {}).get(motion, 0) for one in decisions], label=motion)
    muscles.set(ylabel="Activation")
    figure.legend(frameon=False, ncols=2, loc="outside upper center")
    torque.plot(times_s, [one["torques_nm"]["elbow"] for one in decisions], "0.2")
    torque.set(xlabel="Seconds (simulated)", ylabel="Torque, N·m")
    figure.savefig(PICTURES / "torques.png", dpi=110)


def main() -> None:
    expect.set_options(timeout=300_000)
    pages, afterwards = (
        {"record": record, "practice": practice, "label": label},
        {"detector.md": of_detector, "assisted-joint.md": of_assistance},
    )
    with sync_playwright() as playwright:
        browser = launch(playwright)
        for name in sys.argv[1:] or sorted(path.name for path in FOLDER.glob("*.md")):
            with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
                for joint_map in blocks_of(name, "toml"):
                    Path("joints.toml").write_text(joint_map, encoding="utf-8")
                for command in commands_of(name):
                    if serves_page(command):
                        with opened(browser, command) as page:
                            pages[command[0]](page)
                    else:
                        subprocess.run([sys.executable, "-m", "emgvision", *command], check=True)
                if name in afterwards:
                    afterwards[name](browser)


if __name__ == "__main__":
    main()
