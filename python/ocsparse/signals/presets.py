"""Carrier maps of common standards. docs/layouts.md gives the source of each."""


def _around_dc(half: int) -> list[int]:
    return [*range(-half, 0), *range(1, half + 1)]


_WIFI_PILOTS = (-21, -7, 7, 21)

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
    "dvbt-2k": (2048, 512, list(range(-852, 853)), ()),
    "dvbt-8k": (8192, 2048, list(range(-3408, 3409)), ()),
}
