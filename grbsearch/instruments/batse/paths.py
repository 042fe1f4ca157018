"""Where files lie under the root of a BATSE archive."""

import re

TRIGGERS = "trigger"
SPAN_FOLDER = re.compile(r"\d{5,}_\d{5,}")
BURST_FOLDER = re.compile(r"(\d{5,})_burst")

_SPAN = 200
CATALOGUE_SITE = "https://gammaray.nsstc.nasa.gov/batse/grb/catalog"
ORIGINAL_TABLES = {
    "basic_table.txt": "current/tables/basic_table.txt",
    "duration_table.txt": "current/tables/duration_table.txt",
    "4br_grossc.cmaxmin": "4b/tables/4br_grossc.cmaxmin",
    "flux_table_4b.txt": "current/tables/flux_table_4b.txt",
    "flux_table_5b.txt": "current/tables/flux_table.txt",
}
"""Each table's path on the BATSE team's site, for NASA's archive, which keeps no copy."""


def is_nasa(address: str) -> bool:
    return bool(re.match(r"https?://heasarc\.gsfc\.nasa\.gov/|s3://nasa-heasarc/", address))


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


def table_file(name: str) -> str:
    return f"tables/{name}"
