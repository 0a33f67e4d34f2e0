"""Telling a new run of a flowgraph from the same one going on after `lock()` and `unlock()`."""

from typing import Any

from gnuradio import gr


class Runs:
    """Either calls `start()` and sets the item counts to zero, but only a new run has new buffers.

    Args:
        witness: A C++ block of the same flowgraph.
    """

    def __init__(self, witness: Any) -> None:
        if not hasattr(witness, "detail"):
            raise RuntimeError(
                f"GNU Radio {gr.version()} has no block.detail() in Python, without which this block cannot tell when "
                "its input ends. Use GNU Radio 3.10. The command and the array functions work with any version."
            )
        self._witness, self._detail = witness, None

    def goes_on(self) -> bool:
        """To be asked once in each `start()`."""
        before, self._detail = self._detail, self._witness.detail()
        return before is self._detail
