"""Start each test with its module's generator in one state, so that the order does not matter."""

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _reseed(request):
    if hasattr(request.module, "RNG"):
        request.module.RNG.bit_generator.state = np.random.default_rng(1).bit_generator.state
