import hashlib
import http.server
import threading

import numpy as np
import pytest
from scipy.io import savemat

from emgvision import EmgvisionError, read
from emgvision.data.public import biopatrec, download
from emgvision.io.events_table import read_events

NAME = "10mov4chForearmUntargeted/7.mat"


@pytest.fixture
def session(tmp_path):
    """A file in BioPatRec's layout, in which motion k is k + 1 volts strong, from each cue on."""
    cued = np.tile(np.repeat([1.0, 0.0], 6000), 3)[:, None, None] * np.arange(1, 11) + np.zeros((1, 4, 1))
    savemat(
        path := tmp_path / "7.mat",
        {"recSession": {"sF": 2000, "mov": np.array(list(biopatrec.MOTIONS), object), "tdata": cued}},
    )
    return path.read_bytes()


@pytest.fixture
def server(session, monkeypatch):
    """It breaks off its first answer half way."""
    ranges = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            ranges.append(self.headers["Range"])
            body = session[int(ranges[-1][6:-1]) :] if ranges[-1] else session
            self.send_response(206 if ranges[-1] else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if len(ranges) == 1 else body)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as local:
        threading.Thread(target=local.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{local.server_port}", ranges
        local.shutdown()


def test_fetch_resumes_verifies_and_splices(cli, server, session, tmp_path, monkeypatch):
    monkeypatch.setattr(download, "read_checksums", lambda path: {NAME: hashlib.sha256(session).hexdigest()})
    url, ranges = server
    for _ in range(2):
        assert (
            cli("fetch", "biopatrec", "--mirror", url, "--motions", "10", "--out", tmp_path / "out", "--json").json[
                "recordings"
            ]
            == 3
        )
    assert ranges == [None, f"bytes={len(session) // 2}-"]
    emg, events = (
        read(tmp_path / "out/test/sub-07_run-3_emg.edf").emg(),
        read_events(tmp_path / "out/test/sub-07_run-3_events.tsv"),
    )
    assert (emg.names, emg.unit, len(emg)) == (biopatrec.CHANNELS, "V", 120_000)
    assert [event.onset_s for event in events] == pytest.approx(1.84 + 6 * np.arange(10))
    strengths = [round(float(emg.read()[0, round(2000 * event.onset_s)])) for event in events]
    assert strengths == [1 + list(biopatrec.MOTIONS.values()).index(event.motion) for event in events]


def test_a_wrong_checksum_keeps_nothing(server, tmp_path):
    with pytest.raises(EmgvisionError, match="checksum"):
        download.download(server[0], NAME, "0" * 64, tmp_path / "out")
    assert not list(tmp_path.glob("out/*/*"))


def test_ninapros_layout_converts(cli, tmp_path):
    labels = np.concatenate([np.repeat([0, motion, 0], 1000) for motion in range(1, 18) for _ in range(6)])
    savemat(tmp_path / "S3_E1_A1.mat", {"emg": np.tile(labels[:, None] * 1e-4, 12), "restimulus": labels[:, None]})
    assert cli("fetch", "ninapro-db2", "--from", tmp_path, "--out", tmp_path / "out", "--json").json["recordings"] == 6
    samples = read(tmp_path / "out/test/sub-03_run-5_emg.edf").emg().read()
    found = {
        e.motion: round(1e4 * samples[0, round(2000 * e.onset_s) + 9])
        for e in read_events(tmp_path / "out/test/sub-03_run-5_events.tsv")
    }
    assert found == {
        "hand_open": 5,
        "hand_close": 6,
        "supination": 9,
        "pronation": 10,
        "wrist_flexion": 13,
        "wrist_extension": 14,
    }
    cli("fetch", "ninapro-db2", "--out", tmp_path / "other").refuses("--from")


def test_the_myo_sets_layout_converts(cli, tmp_path):
    (folder := tmp_path / "_readings_right_hand/12345-3").mkdir(parents=True)
    (folder / "2.txt").write_text("\n".join(f"{i % 7},1,2,3,4,5,6,{i % 3},{2 * (i >= 1000)}" for i in range(2050)))
    cli("fetch", "myo-readings", "--from", tmp_path, "--out", tmp_path / "out")
    (event,) = read_events(tmp_path / "out/test/sub-12345_ses-3_run-2_events.tsv")
    assert (event.onset_s, event.duration_s, event.motion) == (5, 5, "wrist_extension")


def test_kanogas_layout_converts(cli, tmp_path):
    (folder := tmp_path / "data/sub3").mkdir(parents=True)
    rng = np.random.default_rng(0)
    for motion, trial in np.ndindex(8, 5):
        counts = rng.normal(0, 2, (1000, 8))
        counts[200:800, motion] *= 10 if motion else 1
        np.savetxt(folder / f"M{motion + 1}T{trial + 1}.csv", np.rint(counts) / 128, delimiter=",")
    assert cli("fetch", "kanoga", "--from", tmp_path, "--out", tmp_path / "out", "--json").json["recordings"] == 5
    events = read_events(tmp_path / "out/test/sub-k03_run-3_events.tsv")
    assert [event.onset_s for event in events] == pytest.approx(np.arange(3.5, 70, 10), abs=0.15)
    assert (events[0].motion, events[-1].motion) == ("wrist_flexion", "hand_close")
