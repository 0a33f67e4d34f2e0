"""Renew results pages, one benchmark after another: python -m benchmarks --out docs/results"""

import subprocess
import sys
import time
from pathlib import Path

from .harness import arguments

PAGES = (
    *("demo", "decoders", "crashes", "scenes", "impulses", "narrowband", "receivers", "packets"),
    *("symbols", "channels", "paper", "live", "speed", "soak", "vectors"),
)


def main():
    args = arguments(
        __doc__,
        ("--only", {"nargs": "+", "choices": PAGES, "default": PAGES, "metavar": "NAME", "help": ", ".join(PAGES)}),
        ("--measured", {"type": Path, "help": "impulse responses for `channels`"}),
    )
    for name in args.only:
        options = ["--out", args.out, *["--quick"] * args.quick]
        options += ["--measured", args.measured] if name == "channels" and args.measured else []
        start = time.monotonic()
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *options], check=True, stdout=subprocess.DEVNULL)
        print(f"{name}: {time.monotonic() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
