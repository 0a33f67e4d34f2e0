"""The impulse canceller for synchronised symbols."""
