"""`ocsparse install-grc`: making GNU Radio Companion list and run the blocks after a pip install.

Companion looks in no environment's share folder, and runs flowgraphs with its own interpreter. So the definitions go
into the user's block folder, and a path file shows that interpreter where the package is.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
PATH_FILE = "gr-ocsparse.pth"
_QUESTIONS = """
import inspect, json, site, sys
import numpy
from gnuradio import gr
try:
    from gnuradio.grc.core.Config import Config
    options = {"version": gr.version(), "prefs": gr.prefs()}
    if "install_prefix" in inspect.signature(Config).parameters:
        options["install_prefix"] = gr.prefix()
    config = Config(**options)
    blocks, paths, fault = config.hier_block_lib_dir, list(config.block_paths), None
except Exception as error:
    blocks, paths, fault = None, [], f"{type(error).__name__}: {error}"
try:
    from gnuradio.ocsparse import __file__ as found
    import numba
except ImportError:
    found = None
print(json.dumps({"python": sys.executable, "version": list(sys.version_info[:2]), "numpy": numpy.__version__,
    "gnuradio": gr.version(), "site": site.getusersitepackages(), "blocks": blocks, "paths": paths, "package": found,
    "fault": fault, "prefix": sys.prefix}))
"""


def is_conda() -> bool:
    return Path(sys.prefix, "conda-meta").is_dir()


def missing_gnuradio() -> str:
    return "Run: conda install -c conda-forge gnuradio" if is_conda() else "On Debian: sudo apt-get install gnuradio"


def companion_facts() -> dict | None:
    """What the interpreter that runs Companion says of itself, or None if no interpreter has GNU Radio."""
    candidates = ["/usr/bin/python3", sys.executable]
    if launcher := shutil.which("gnuradio-companion") or shutil.which("grcc"):
        with open(launcher, "rb") as file:
            first = os.fsdecode(file.readline(300))
        candidates[:0] = first[2:].split()[-1:] if first.startswith("#!") else []
    if is_conda():  # it has a GNU Radio of its own, whatever is first on the PATH
        candidates.insert(0, sys.executable)
    for python in filter(shutil.which, candidates):
        answer = subprocess.run([python, "-c", _QUESTIONS], capture_output=True, text=True, check=False, cwd="/")
        if answer.returncode == 0:
            return json.loads(answer.stdout.splitlines()[-1])
    return None


def definitions() -> list[Path]:
    """The block definitions of an installed package, or of a checkout."""
    return sorted((PACKAGE / "grc").glob("ocsparse_*.yml")) or sorted(PACKAGE.parent.parent.glob("grc/ocsparse_*.yml"))


def _path_line() -> str:
    """Adds this environment behind the interpreter's own packages, so that its NumPy stays the one in use."""
    return f"import site; site.addsitedir({sysconfig.get_path('purelib')!a})\n"


def install_grc(remove: bool) -> int:
    facts = companion_facts()
    if facts is None:
        print(f"ocsparse: no Python here has GNU Radio. {missing_gnuradio()}", file=sys.stderr)
        return 1
    if facts["fault"]:
        print(f"ocsparse: Companion does not say where it looks for blocks. {facts['fault']}", file=sys.stderr)
        return 1
    blocks, path_file = Path(facts["blocks"]), Path(facts["site"], PATH_FILE)
    if not remove and facts["version"] != list(sys.version_info[:2]):
        cure = f"Install into an environment made with: {facts['python']} -m venv --system-site-packages"
        print(f"ocsparse: Companion runs another version of Python than this one. {cure}", file=sys.stderr)
        return 1
    if not remove and not definitions():
        print("ocsparse: this installation, made by CMake, has put its block definitions in place already.")
        return 0
    for old in (*blocks.glob("ocsparse_*.block.yml"), path_file):
        old.unlink(missing_ok=True)
    if remove:
        print(f"Removed the block definitions from {blocks}, and {path_file}.")
        return 0
    blocks.mkdir(parents=True, exist_ok=True)
    for definition in definitions():
        shutil.copyfile(definition, blocks / definition.name)
    print(f"Copied {len(definitions())} block definitions to {blocks}.")
    if sys.prefix not in (sys.base_prefix, facts["prefix"]):
        path_file.parent.mkdir(parents=True, exist_ok=True)
        path_file.write_text(_path_line())
        print(f"Wrote {path_file}, so that {facts['python']} also finds the packages of this environment.")
    from ..chains.warmup import compile_kernels

    compile_kernels()
    print("Done. Restart Companion, and look under [OC Sparse].")
    return 0
