"""Input past a stated limit is refused before it takes memory."""

import sys
import zipfile

import pytest

from helpers import shell

CAPPED = """
import resource
import numpy as np
from gnuradio import ocsparse
from gnuradio.ocsparse.recordings.files import RecordingError, open_recording
ocsparse.Dense, ocsparse.OfdmLayout, ocsparse.cancel_impulses, ocsparse.estimate_response
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 2**28, size + 2**28))
for call in {calls!r}:
    try:
        eval(call)
    except (ValueError, RecordingError) as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_each_is_refused_under_a_cap_on_memory(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.sigmf-meta", '{"global": {}, "annotations": [' + "{}," * 21_000_000 + "{}]}")
        archive.writestr("a.sigmf-data", bytes(800))
    causes = {
        "ocsparse.Dense(np.broadcast_to(1.0, (100_000, 100_000)))": "limit",
        "ocsparse.Dense(np.ones((10, 100_000)))": "4,096",
        "ocsparse.Toeplitz(np.broadcast_to(1.0, 10**9), 64)": "limit",
        "ocsparse.Toeplitz(range(10**9), 64)": "limit",
        "ocsparse.PartialDFT(64, range(10**10))": "limit",
        "ocsparse.OfdmLayout(64, 8, range(10**10))": "limit",
        "ocsparse.OfdmLayout(64, 8, [range(10**10)])": "out of range",
        "ocsparse.recover(ocsparse.PartialDFT(64, range(8)), range(10**10))": "limit",
        "ocsparse.cancel_impulses(np.ones(64), 'wifi', 'decisions', range(10**10))": "limit",
        "ocsparse.estimate_response(np.ones(64), np.broadcast_to(1.0, 10**10), 8)": "limit",
        f"open_recording({str(path)!r})": "16,777,216 bytes",
    }
    said = shell(sys.executable, "-c", CAPPED.format(calls=list(causes))).splitlines()
    for cause, message in zip(causes.values(), said, strict=True):
        assert cause in message
