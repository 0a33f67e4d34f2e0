"""Installing outside the checkout, with an empty home folder, then doing the main job and compiling an example."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks import signals as s
from helpers import ROOT, shell

SYSTEM_PYTHON = Path(sys.base_prefix, "bin", "python3")
pytestmark = pytest.mark.install


@pytest.fixture
def project(tmp_path):
    """A repository that holds the working tree as it is now."""
    shutil.copytree(
        ROOT, tmp_path / "project", ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "out", "build")
    )
    for step in (
        ["init", "-q"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-qm", "All"],
    ):
        shell("git", *step, cwd=tmp_path / "project")
    (tmp_path / "home").mkdir()
    return tmp_path / "project"


def assert_works(command, folder, environment, rng):
    wanted = s.SIGNALS["filtered OFDM"](rng, 30_000)
    (wanted + s.white_impulses(rng, 30_000, 0.005, 20)).astype(np.complex64).tofile(folder / "dirty.cf32")
    shell(command, "clean", "dirty.cf32", "out.cf32", cwd=folder, env=environment)
    assert s.power_db(np.fromfile(folder / "out.cf32", np.complex64) - wanted) < -30
    shell("grcc", "-o", folder, ROOT / "examples" / "clean_file.grc", env=environment)
    shell(SYSTEM_PYTHON, "clean_file.py", cwd=folder, env=environment)
    left = np.fromfile(folder / "clean.cf32", np.complex64) - wanted
    assert s.power_db(left[3072:]) < -28  # a live stream keeps most impulses until its first audit


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_pip_then_install_grc(way, project, tmp_path, rng):
    python, command, home = tmp_path / "env/bin/python", tmp_path / "env/bin/ocsparse", {"HOME": tmp_path / "home"}
    shell(SYSTEM_PYTHON, "-m", "venv", "--system-site-packages", tmp_path / "env")
    source = f"git+{project.as_uri()}"
    if way == "wheel":
        shell(python, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, project)
        source = next(tmp_path.glob("*.whl"))
    shell(python, "-m", "pip", "install", "-q", f"numpy=={np.__version__}", source)
    before = subprocess.run(
        [command, "doctor"], capture_output=True, text=True, env={**os.environ, **home}, check=False
    )
    assert (before.returncode, "not on Companion's path" in before.stdout) == (1, True)
    shell(command, "install-grc", env=home)
    assert "FAULT" not in shell(command, "doctor", env=home)
    assert_works(command, tmp_path, home, rng)
    shell(command, "install-grc", "--remove", env=home)
    assert not [*home["HOME"].rglob("*.pth"), *home["HOME"].rglob("ocsparse_*")]


def test_cmake_with_debians_packages_alone(project, tmp_path, rng):
    prefix = tmp_path / "prefix"
    shell("cmake", "-S", project, "-B", tmp_path / "build", f"-DCMAKE_INSTALL_PREFIX={prefix}")
    shell("cmake", "--install", tmp_path / "build")
    packages = next(prefix.glob("lib/python*/*-packages"))
    (packages / "gnuradio/ocsparse/__pycache__").touch()  # so that not even root can keep kernels there
    environment = {
        "HOME": tmp_path / "home",
        "PYTHONPATH": packages,
        "GRC_BLOCKS_PATH": prefix / "share/gnuradio/grc/blocks",
    }
    assert_works(
        prefix / "bin" / "ocsparse", tmp_path, {**environment, "XDG_CACHE_HOME": tmp_path / "home" / "cache"}, rng
    )
    assert list((tmp_path / "home" / "cache").rglob("*.nbc"))


@pytest.mark.conda
def test_a_conda_forge_environment(project, tmp_path):
    """Needs `micromamba`. CONDA_TEST_ENV names an environment that already has GNU Radio, to save the download."""
    prefix = Path(os.environ.get("CONDA_TEST_ENV", tmp_path / "conda"))
    if not prefix.exists():
        packages = "python=3.10", "gnuradio-core", "gnuradio-grc", "numba", "scipy", "pip"
        shell("micromamba", "create", "-qy", "-p", prefix, "-c", "conda-forge", *packages)
    active = {"HOME": tmp_path / "home", "CONDA_PREFIX": prefix, "PATH": f"{prefix / 'bin'}:{os.environ['PATH']}"}
    assert "GRC_BLOCKS_PATH" not in os.environ
    shell(prefix / "bin/python", "-m", "pip", "install", "-q", f"git+{project.as_uri()}")
    shell(prefix / "bin/ocsparse", "install-grc", env=active)
    assert "FAULT" not in shell(prefix / "bin/ocsparse", "doctor", env=active)
    shell(prefix / "bin/grcc", "-o", tmp_path, ROOT / "examples" / "clean_file.grc", env=active)
    assert "ocsparse.canceller_cc" in (tmp_path / "clean_file.py").read_text()


def test_doctor_names_a_numpy_mismatch_and_a_wrong_interpreter(tmp_path):
    """This interpreter alone is given a NumPy of another major version, which GNU Radio cannot load."""
    (tmp_path / "sitecustomize.py").write_text(
        "import sys, types\nif sys.prefix != sys.base_prefix:\n"
        "    sys.modules['numpy'] = types.SimpleNamespace(__version__='9.0.0')\n"
    )
    line, environment = (
        [sys.executable, "-m", "gnuradio.ocsparse", "doctor"],
        {**os.environ, "PYTHONPATH": str(tmp_path)},
    )
    said = subprocess.run(line, capture_output=True, text=True, env=environment, check=False).stdout
    assert f"pip install numpy=={np.__version__}" in said
    assert "Wrong interpreter" in said
