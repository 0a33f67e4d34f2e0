"""Carrier maps of common standards. docs/layouts.md gives the source of each."""


def _around_dc(half: int) -> list[int]:
    return [*range(-half, 0), *range(1, half + 1)]


def _mirrored(first: int, last: int) -> list[int]:
    """A real signal's carriers, and their images."""
    return [*range(-last, 1 - first), *range(first, last + 1)]


_WIFI_PILOTS = (-21, -7, 7, 21)

# DVB-T's continual pilots in 2K mode, counted from the lowest carrier. 8K mode has the pattern four times over.
_DVBT_PILOTS = (
    0, 48, 54, 87, 141, 156, 192, 201, 255, 279, 282, 333, 432, 450, 483, 525, 531, 618, 636, 714, 759, 765, 780, 804,
    873, 888, 918, 939, 942, 969, 984, 1050, 1101, 1107, 1110, 1137, 1140, 1146, 1206, 1269, 1323, 1377, 1491, 1683,
)  # fmt: skip


def _dvbt_pilots(repeats: int) -> list[int]:
    return [1704 * turn + pilot - 852 * repeats for turn in range(repeats) for pilot in _DVBT_PILOTS] + [852 * repeats]


# name: (fft_len, cp_len, used carriers, pilots that never move)
PRESETS = {
    "gnuradio": (64, 16, _around_dc(26), _WIFI_PILOTS),
    "wifi": (64, 16, _around_dc(26), _WIFI_PILOTS),
    "wifi-n": (64, 16, _around_dc(28), _WIFI_PILOTS),
    "wifi-n40": (128, 32, [*range(-58, -1), *range(2, 59)], (-53, -25, -11, 11, 25, 53)),
    "lte-1.4": (128, 9, _around_dc(36), ()),
    "lte-3": (256, 18, _around_dc(90), ()),
    "lte-5": (512, 36, _around_dc(150), ()),
    "lte-10": (1024, 72, _around_dc(300), ()),
    "lte-15": (1536, 108, _around_dc(450), ()),
    "lte-20": (2048, 144, _around_dc(600), ()),
    "dab": (2048, 504, _around_dc(768), ()),
    "dvbt-2k": (2048, 512, list(range(-852, 853)), _dvbt_pilots(1)),
    "dvbt-8k": (8192, 2048, list(range(-3408, 3409)), _dvbt_pilots(4)),
    "g3-plc": (256, 30, _mirrored(23, 58), ()),
    "prime": (512, 48, _mirrored(86, 182), ()),
}
