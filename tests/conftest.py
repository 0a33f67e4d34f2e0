import logging

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def no_swallowed_errors(request, caplog):
    """A canceller logs an error of its own and goes on. That must not pass in a test."""
    yield
    errors = [
        record for record in caplog.get_records("call") if record.name == "ocsparse" and record.levelno >= logging.ERROR
    ]
    assert not errors or request.node.get_closest_marker("swallows"), errors[0].exc_text


@pytest.fixture
def rng():
    return np.random.default_rng(2024)
