"""Real-valued impulsive noise for experiments."""

import numpy as np

from .impulse_source_c import impulse_source_c


class impulse_source_f(impulse_source_c):
    __doc__ = f"""`impulse_source_c` for real samples, as on a power line, at the same powers.

    {impulse_source_c.__doc__}"""

    _dtype = np.float32
