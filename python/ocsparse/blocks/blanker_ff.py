"""The plain noise blanker and clipper, for real samples."""

import numpy as np

from .blanker_cc import blanker_cc


class blanker_ff(blanker_cc):
    __doc__ = blanker_cc.__doc__

    _dtype = np.float32
