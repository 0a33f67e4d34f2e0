"""The narrowband canceller for streams."""
