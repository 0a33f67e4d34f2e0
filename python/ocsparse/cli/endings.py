"""The ways in which a run is ended from outside, all of which must leave no unfinished file."""

import signal
from typing import Any


def heed_endings(handler: Any) -> None:
    """For `kill` and a terminal that closes. Windows has no SIGHUP, and `nohup` has asked for it to be ignored."""
    for number in filter(None, (signal.SIGTERM, getattr(signal, "SIGHUP", None))):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handler)
