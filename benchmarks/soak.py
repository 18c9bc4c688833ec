"""The live loop at real speed on one core, against the stand-in, on Linux: python benchmarks/soak.py [MINUTES]"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from emgvision.studies.evaluation.timing import hardware

PORT = "50440"


def main(minutes: float) -> None:
    command = [sys.executable, "-m", "emgvision"]
    with subprocess.Popen(
        [*command, "simulate", "--serve", "--port", PORT, "--json"], stdout=subprocess.PIPE
    ) as server:
        try:
            assert server.stdout
            source = json.loads(server.stdout.readline())["source"]
            with tempfile.TemporaryDirectory() as scratch:
                flags = ["--source", source, "--to", f"{scratch}/out.jsonl", "--seconds", str(60 * minutes), "--json"]
                stream = subprocess.Popen(
                    [*command, "stream", "--weights", "simulated", *flags],
                    stdout=subprocess.PIPE,
                    stdin=subprocess.DEVNULL,
                )
                if sys.platform == "linux":
                    os.sched_setaffinity(stream.pid, {0})
                memory_mb = []
                while stream.poll() is None:
                    memory_mb += [
                        int(kb) / 1000
                        for kb in re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{stream.pid}/status").read_text())
                    ]
                    time.sleep(5)
        finally:
            server.kill()
    print(hardware(), stream.communicate()[0].decode(), sep="\n")
    print(
        "MB at each tenth of the run:", [round(memory_mb[(len(memory_mb) - 2) * tenth // 10]) for tenth in range(1, 11)]
    )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 30)
