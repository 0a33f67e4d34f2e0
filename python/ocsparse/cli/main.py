"""The command line. Heavy modules load only once there is work for them."""

import argparse
import atexit
import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from typing import Any, cast

from .. import __version__
from ..signals.presets import PRESETS
from .endings import heed_endings


def _count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 256:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 256")
    return int(text)


def _rate(text: str) -> float:
    try:
        if 0 < float(text) < 1e300:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a rate above zero, such as 20e6")


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65_535:
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT, such as 127.0.0.1:1234")
    return host.strip("[]") or "127.0.0.1", int(port)


def _add_layout(group: Any) -> None:
    group.add_argument(
        "--layout",
        type=str.lower,
        choices=PRESETS,
        metavar="NAME",
        help=f"the wanted signal, as a hint (default: none): {', '.join(PRESETS)}",
    )


def _add_stages(group: Any) -> None:
    group.add_argument("--no-impulses", action="store_true", help="leave impulses in")
    group.add_argument(
        "--no-decisions", action="store_true", help="do not decide the carriers to restore what bursts hide"
    )
    group.add_argument("--no-narrowband", action="store_true", help="leave tones and narrow bands in")


def _add_shared(parser: argparse.ArgumentParser) -> None:
    source = parser.add_argument_group("input")
    source.add_argument(
        "--format", help="how a raw input is stored: cf32, cf64, ci16, ci8, cu8, rf32, ci16_be and so on"
    )
    source.add_argument(
        "--rate", type=_rate, metavar="HZ", help="the sample rate, where the recording does not give it"
    )
    _add_layout(source)
    results = parser.add_argument_group("results")
    results.add_argument("--report", metavar="FILE.png", help="draw the recording before and after")
    results.add_argument("--json", action="store_true", help="print the summary as JSON, one line a recording")
    results.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    results.add_argument("--force", action="store_true", help="replace existing files, though never an input")
    parser.add_argument(
        "--threads", type=_count, default=1, metavar="N", help="threads for each recording (default: 1)"
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="ocsparse", description="Remove impulses and tones from radio recordings.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    clean = commands.add_parser(
        "clean",
        help="remove impulses and narrowband interference",
        usage="%(prog)s IN OUT [options]\n       %(prog)s IN... --out-dir DIR [options]",
        description="Remove impulses and narrowband interference. The output has the input's length and timing.",
    )
    clean.add_argument("files", nargs="+", metavar="IN, OUT", help="raw, SigMF, WAV or .npy recordings; - is a pipe")
    _add_shared(clean)
    what = clean.add_argument_group("output")
    _add_stages(what)
    what.add_argument("--out-format", metavar="FORMAT", help="how to store samples (default: by OUT's name, or as IN)")
    what.add_argument("--live", action="store_true", help="keep up with --rate, by doing less where there is no time")
    many = clean.add_argument_group("many recordings")
    many.add_argument("--out-dir", metavar="DIR", help="write each under its own name in this folder")
    many.add_argument("--jobs", type=_count, metavar="N", help="local processes (default: one a core)")
    many.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster, which must see the same files")

    inspect = commands.add_parser("inspect", help="say what interference a recording holds")
    inspect.add_argument("file", metavar="IN", help="a recording; - is a pipe")
    _add_shared(inspect)

    relay = commands.add_parser("relay", help="clean the samples between rtl_tcp and a program that speaks it")
    relay.add_argument("radio", type=_address, metavar="HOST:PORT", help="where rtl_tcp listens")
    relay.add_argument(
        "--listen",
        type=_address,
        default="127.0.0.1:1235",
        metavar="HOST:PORT",
        help="where to wait for the program (default: %(default)s)",
    )
    _add_layout(relay)
    _add_stages(relay)
    relay.add_argument("--quiet", action="store_true", help="print only warnings and errors")

    install = commands.add_parser("install-grc", help="make GNU Radio Companion list and run the blocks")
    install.add_argument("--remove", action="store_true", help="undo it")
    commands.add_parser("doctor", help="check the installation for the usual faults")
    return parser


def _run(args: argparse.Namespace) -> int:
    if args.command == "doctor":
        from .doctor import doctor

        return doctor()
    if args.command == "install-grc":
        from .companion import install_grc

        return install_grc(args.remove)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its pools are never used, and spin as they start
    logging.basicConfig(format="ocsparse: %(message)s")
    if args.command == "relay":
        from .relay import relay

        return relay(args)
    from .batch import run_command

    return run_command(args)


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 for success, 1 if anything failed, 2 for wrong usage, and 130 after an interruption."""
    args = _parser().parse_args(argv)
    if argv is None:  # the process is ours. Combing Numba's many objects for garbage would take a fifth of a short run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        cast(io.TextIOWrapper, sys.stdout).reconfigure(errors="backslashreplace")  # as standard error is
    heed_endings(signal.default_int_handler)
    try:
        return _run(args)
    except KeyboardInterrupt:
        print("ocsparse: interrupted. No unfinished file was left.", file=sys.stderr)
        return 130
    except OSError as error:
        print(f"ocsparse: {error}", file=sys.stderr)
        return 1
