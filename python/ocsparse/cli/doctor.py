"""`ocsparse doctor`: naming the usual faults of an installation."""

import subprocess
import sys
from collections.abc import Iterator

from .companion import companion_facts, missing_gnuradio

_EVERY_NAME = "from gnuradio import ocsparse; print(len([getattr(ocsparse, name) for name in ocsparse.__all__]))"
_A_KERNEL = """
import numpy
from gnuradio import ocsparse
sensing, x = ocsparse.PartialDFT(16, range(8)), numpy.eye(16)[3] + 0j
assert abs(ocsparse.recover(sensing, sensing.forward(x), 0.1, 1, 1e-6).x - x).max() < 0.01, "its result is wrong"
"""
_A_BLOCK = """
import inspect
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
from gnuradio.grc.core.Config import Config
options = {"install_prefix": gr.prefix()} if "install_prefix" in inspect.signature(Config).parameters else {}
platform = Platform(version=gr.version(), prefs=gr.prefs(), **options)
platform.build_library()
assert "ocsparse_canceller_cc" in platform.blocks, "it finds no block ocsparse_canceller_cc"
"""


def _imports(statement: str, python: str = sys.executable) -> tuple[bool, str]:
    """Try a program in another process, which a mismatch of binaries may crash. Returns its last line too."""
    answer = subprocess.run([python, "-c", statement], capture_output=True, text=True, check=False, cwd="/")
    lines = (answer.stderr if answer.returncode else answer.stdout).strip().splitlines()
    return answer.returncode == 0, lines[-1] if lines else ""


def _checks() -> Iterator[tuple[bool, str]]:
    """(whether it holds, what was found and any cure)."""
    works, said = _imports("import numba, scipy.fft, threadpoolctl, tqdm; print(numba.__version__)")
    yield (
        works,
        f"Numba {said} and SciPy load." if works else f"A dependency does not load: {said}. Install the package again.",
    )
    works, said = _imports(_A_KERNEL)
    yield works, "A kernel compiles and gives the right result." if works else f"A kernel does not run: {said}"
    facts = companion_facts()
    if facts is None:
        yield False, f"No Python here has GNU Radio, so there are no blocks. {missing_gnuradio()}"
        return
    numpy = _imports("import numpy; print(numpy.__version__)")[1]
    if numpy.split(".")[0] == facts["numpy"].split(".")[0]:
        yield True, f"NumPy {numpy} suits GNU Radio."
    else:
        cure = f"Run: {sys.executable} -m pip install numpy=={facts['numpy']}"
        yield False, f"NumPy mismatch: this is {numpy}, but GNU Radio was built for {facts['numpy']}. {cure}"
    works, said = _imports("from gnuradio import gr")
    if works:
        yield True, f"{sys.executable} imports GNU Radio {facts['gnuradio']}."
    else:
        cure = f"Make the environment with: {facts['python']} -m venv --system-site-packages"
        yield (
            False,
            f"Wrong interpreter, unless NumPy is at fault: {sys.executable} cannot import GNU Radio ({said}). {cure}",
        )
    works, said = _imports(_EVERY_NAME)
    yield works, f"All {said} public names load." if works else f"A public name does not load: {said}"
    cure = "Run: ocsparse install-grc"
    works, said = _imports(_A_BLOCK, facts["python"])
    yield works, "Companion lists the blocks." if works else f"The blocks are not on Companion's path ({said}). {cure}"
    runs = facts["package"] is not None
    yield (
        runs,
        f"Companion's Python, {facts['python']}, "
        + ("finds the package." if runs else f"cannot import the package. {cure}"),
    )


def doctor() -> int:
    faults = 0
    for holds, message in _checks():
        print("ok   " if holds else "FAULT", message, flush=True)
        faults += not holds
    return int(faults > 0)
