"""The impulse canceller for streams."""
