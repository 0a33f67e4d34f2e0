"""Removes impulses and narrowband interference from a stream of complex samples, in place."""

from .cleaner_block import CleanerBlock


class canceller_cc(CleanerBlock):
    __doc__ = f"""Removes impulses and narrowband interference, ahead of any receiver. Output 1 is what was removed.

    {CleanerBlock.__doc__}"""
