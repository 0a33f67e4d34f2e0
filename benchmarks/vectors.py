"""Whether the hot loops vectorise: the widest arithmetic in the code that Numba makes of each."""

import re
import tempfile
from importlib import import_module

import numba

from .harness import arguments, markdown, write_page

HOT = {
    "recovery.gram": ["subtract_column"],
    "recovery.arithmetic": ["greatest"],
    "recovery.coupled": ["measure"],
    "recovery.engine": ["_price", "_store_lone"],
    "recovery.beam": ["_bound_gains", "_expand"],
    "signals.usable": ["_copy_usable"],
    "impulses.gate.features": ["_scale", "_describe_blocks"],
    "signals.fft": ["_wide_pass"],
    "impulses.columns": ["correlate_phases"],
    "impulses.stream.solver": ["_subtract_scaled"],
    "impulses.envelope": ["_advance"],
    "channel.hermitian": ["_eliminate"],
    "narrowband.stream.watch": ["_is_alarming"],
    "narrowband.stream.window": ["make_carrier", "demodulate", "subtract", "add_steady", "demodulate_steady"],
}
ARITHMETIC = re.compile(r"= (?:fmul|fadd|fsub|add|tail call|call)\b[a-z ]*<(\d+) x (\w+)>")


def widest(function):
    """(lanes, their type), floats first, from the function's own code and not that of its wrappers."""
    code = function.inspect_llvm(function.signatures[0])
    own = code[code.index("\ndefine") :].partition("\n}")[0]
    lanes = [(int(count), kind) for count, kind in ARITHMETIC.findall(own)]
    return max(lanes, key=lambda pair: (pair[1] in ("float", "double"), pair[0]), default=None)


def main():
    args = arguments(__doc__)
    with tempfile.TemporaryDirectory() as numba.config.CACHE_DIR:  # code that comes from a cache cannot be read
        import_module("gnuradio.ocsparse.chains.warmup").compile_kernels()
    rows = []
    for module, names in HOT.items():
        for name in names:
            lanes = widest(getattr(import_module(f"gnuradio.ocsparse.{module}"), name))
            rows.append([f"`{module}.{name}`", f"{lanes[0]} × {lanes[1]}" if lanes else "scalar"])
    write_page(args.out, "vectors", [markdown(["Loop", "Widest arithmetic"], rows)])


if __name__ == "__main__":
    main()
