"""The narrowband canceller for synchronised symbols."""
