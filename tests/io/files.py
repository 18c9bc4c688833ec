"""One recording, and a writer of it in each format."""

import shutil
import struct

import edfio
import ezc3d
import h5py
import numpy as np
import openpyxl
from scipy.io import savemat

RATE = 2000
SIGNAL = np.random.default_rng(0).normal(0, 0.1, (2, 2 * RATE)).round(5)
TIMES = np.arange(2 * RATE) / RATE


def rows(*series, delimiter=","):
    return "".join(delimiter.join(f"{value:.5f}" for value in row) + "\n" for row in zip(*series, strict=True))


def text(content):
    return lambda path: path.write_text(content, encoding="utf-8")


def write_edf(path, kind=edfio.Edf, signal=edfio.EdfSignal, **more):
    kind([signal(row, RATE, label=f"EMG {i}", physical_dimension="mV") for i, row in enumerate(SIGNAL)], **more).write(
        path
    )


def write_c3d(path):
    c3d = ezc3d.c3d()
    c3d["parameters"]["POINT"]["RATE"]["value"], c3d["parameters"]["POINT"]["LABELS"]["value"] = [100], ["marker"]
    c3d["data"]["points"] = np.ones((4, 1, 200))
    analog = c3d["parameters"]["ANALOG"]
    analog["RATE"]["value"], analog["LABELS"]["value"] = [RATE], ["EMG1", "EMG2"]
    c3d.add_parameter("ANALOG", "UNITS", ["mV", "mV"])
    c3d["data"]["analogs"] = SIGNAL[None]
    c3d.write(str(path.with_suffix(".c3d")))
    path.with_suffix(".c3d").replace(path)


def write_v73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["emg"], file["fs"], file["unit"] = SIGNAL, [[RATE]], np.array([[ord("m")], [ord("V")]], "u2")
        file["unit"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_hpf(path, signal=SIGNAL, per_chunk=1500):
    def chunk(kind, content):
        return struct.pack("<qq", kind, 16 + len(content)) + content

    stated = f"<Unit>mV</Unit><DataType>Float</DataType><PerChannelSampleRate>{RATE}</PerChannelSampleRate>"
    xml = "".join(f"<Channel><Name>EMG {i}</Name>{stated}</Channel>" for i in range(len(signal)))
    chunks = [chunk(0x2000, struct.pack("<ii", 0, len(signal)) + f"<Channels>{xml}</Channels>".encode())]
    for start in range(0, signal.shape[1], per_chunk):
        part = signal[:, start : start + per_chunk].astype("<f4")
        spans = [(32 + 8 * len(part) + index * row.nbytes, row.nbytes) for index, row in enumerate(part)]
        chunks.append(
            chunk(0x3000, struct.pack("<iqi", 0, start, len(part)) + np.int32(spans).tobytes() + part.tobytes())
        )
    body = b"".join(chunks)
    path.write_bytes(chunk(0x1000, b"datx" + struct.pack("<qq", 1, 36 + len(body))) + body + chunk(0x6000, b""))


def write_xdf(path):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    channels = "".join(f"<channel><label>{name}</label><unit>millivolts</unit></channel>" for name in "ab")
    info = (
        f"<info><name>arm</name><type>EMG</type><channel_count>2</channel_count><nominal_srate>{RATE}</nominal_srate>"
        f"<channel_format>float32</channel_format><desc><channels>{channels}</channels></desc></info>"
    )
    stamps = 500 + TIMES + np.random.default_rng(0).normal(0, 1e-3, len(TIMES))
    samples = b"".join(struct.pack("<Bd2f", 8, time, *row) for time, row in zip(stamps, SIGNAL.T, strict=True))
    chunks = chunk(1, b"<info><version>1.0</version></info>"), chunk(2, b"\1\0\0\0" + info.encode())
    path.write_bytes(b"XDF:" + b"".join(chunks) + chunk(3, struct.pack("<IBI", 1, 4, len(TIMES)) + samples))


def write_workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes come first"])
    sheet = book.create_sheet("trial")
    for row in [("time (s)", "a (mV)", "b (mV)"), *np.vstack([TIMES, SIGNAL]).T.tolist()]:
        sheet.append(row)
    with path.open("wb") as file:
        book.save(file)


def write_wfdb(path):
    path.write_bytes(np.rint(SIGNAL.T * 50_000).astype("<i2").tobytes())
    shutil.copy(path, path.with_name("samples.dat"))
    path.with_suffix(".hea").write_text(
        f"r 2 {RATE} 4000\n" + "".join(f"samples.dat 16 50000/mV 16 0 0 0 0 {n}\n" for n in "ab")
    )


def saved(save, *values, **named):
    def write(path):
        with path.open("wb") as file:
            save(file, *values, **named)

    return write


DISCOVER = "Application:, Trigno Discover (2.1)\nDate/Time:, 1/1/2020\nCollection Length (seconds):, 2\n"
MARKED = rows(TIMES, SIGNAL[0], TIMES, SIGNAL[1], delimiter=", ").replace("\n", ", , General, E1, 0.5\n", 1)
FORMATS = {
    "plain": text("time (s),a (mV),b (mV)\n" + rows(TIMES, *SIGNAL)),
    "plain in ms, with a row of units": text("Time\ta\tb\nms\tmV\tmV\n" + rows(1000 * TIMES, *SIGNAL, delimiter="\t")),
    "plain with spaces": text("t a_mV b_mV\n" + rows(TIMES, *SIGNAL, delimiter="  ")),
    "plain with rounded times": text("time,a_mV,b_mV\n" + rows(TIMES.round(3), *SIGNAL)),
    "discover 1.4": text(
        DISCOVER
        + "a (1), b (2)\nsensor mode: 40, sensor mode: 40\nEMG 1 (2000Hz), EMG 1 (2000Hz), \n"
        + rows(*SIGNAL, delimiter=", ")
    ),
    "discover with times and markers": text(
        DISCOVER + "a (1), , b (2)\nsensor mode: 40, , sensor mode: 40\n"
        "EMG 1 Time Series (s), EMG 1 (mV), EMG 1 Time Series (s), EMG 1 (mV)\n, 2000 Hz, , 2000 Hz\n"
        ", 0.0005 s, , 0.0005 s, , Type, Name, Time (s)\n" + MARKED
    ),
    "discover with a linked device": text(
        DISCOVER + "a (1), b (2), watch (3)\nsensor mode: 40, sensor mode: 40, sensor mode: 0\n"
        "EMG 1 (mV), EMG 1 (mV), Heart (bpm)\n2000 Hz, 2000 Hz, -1 Hz\n" + rows(*SIGNAL, TIMES, delimiter=", ")
    ),
    "emgworks": text(
        'X[s],"a: EMG 1 [mV]",X[s],"b: EMG 2 [mV]"\n' + rows(TIMES, SIGNAL[0], TIMES, SIGNAL[1]) + "0,0,0,0\n"
    ),
    "vicon, with a block after": text(
        "Devices\n2000\n,,Delsys EMG\nFrame,Sub Frame,biceps,EMG2\n,,mV,mV\n"
        + rows(TIMES, TIMES, *SIGNAL)
        + "\nTrajectories\n100\n,,x\n1,0,5\n"
    ),
    "biopac text": text(
        "trial.acq\n0.5 msec/sample\n2 channels\nEMG, left\nmV\nEMG, right\nmV\nsec,CH1,CH2,\n,4000,4000,\n"
        + rows(TIMES, *SIGNAL)
    ),
    "biopac mat": saved(
        savemat, {"data": SIGNAL.T, "labels": ["EMG a", "EMG b"], "units": ["mV", "mV"], "isi": 0.5, "isi_units": "ms"}
    ),
    "mat struct": saved(savemat, {"trial": {"emg": SIGNAL.T, "Fs": RATE, "unit": "mV"}}),
    "mat 7.3": write_v73,
    "npz": saved(np.savez, emg=SIGNAL, time=TIMES, unit="mV"),
    "edf": write_edf,
    "bdf": lambda path: write_edf(path, edfio.Bdf, edfio.BdfSignal),
    "c3d": write_c3d,
    "hpf": write_hpf,
    "xdf": write_xdf,
    "xlsx": write_workbook,
    "lines above the table": text("Trial: 3\nSampling rate (kHz): 2\nUnits = mV\nChannels: a, b\n" + rows(*SIGNAL)),
    "clock times past midnight": text(
        "Time,a (mV),b (mV)\n"
        + "".join(
            f"{'23:59:59' if t < 1 else '00:00:00'}{f'{t % 1:.4f}'[1:]},{a},{b}\n"
            for t, a, b in zip(TIMES, *SIGNAL, strict=True)
        )
    ),
    "unix microseconds": text("timestamp,a (mV),b (mV)\n" + rows(1.6e15 + 1e6 * TIMES, *SIGNAL)),
}
