"""Removes impulses and narrowband interference from a stream of real samples, in place."""

from .cleaner_block import CleanerBlock


class canceller_ff(CleanerBlock):
    __doc__ = f"""`canceller_cc` for real samples, as from a sound card or a power line.

    {CleanerBlock.__doc__}"""

    _is_real = True
