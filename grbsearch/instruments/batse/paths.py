"""Where files lie under the root of a BATSE archive."""

import re

TRIGGERS = "trigger"
SPAN_FOLDER = re.compile(r"\d{5,}_\d{5,}")
BURST_FOLDER = re.compile(r"(\d{5,})_burst")

_SPAN = 200


def burst_folders(trigger: int) -> list[str]:
    """The folders that may hold a burst. A span's last trigger may be filed in the next span."""
    spans = dict.fromkeys((max(trigger - 1, 0) // _SPAN, trigger // _SPAN))
    return [
        f"{TRIGGERS}/{span * _SPAN + 1:05d}_{(span + 1) * _SPAN:05d}/{trigger:05d}_burst"
        for span in spans
    ]


def fits_files(kind: str, trigger: int) -> list[str]:
    """Places to try for a `discsc_bfits`, `tte_bfits` or `tte_list` file."""
    return [f"{folder}/{kind}_{trigger}.fits.gz" for folder in burst_folders(trigger)]


def ascii_file(trigger: int) -> str:
    return f"ascii_data/64ms/trig{trigger // 1000 * 1000:05d}/cat64ms.{trigger:05d}"
