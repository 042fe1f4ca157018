"""The `archive` section of a campaign."""

from pydantic import Field

from grbsearch.core.settings import Section

HEASARC = "https://heasarc.gsfc.nasa.gov/FTP/compton/data/batse"


class ArchiveSettings(Section):
    """Where BATSE's files come from, and how patiently they are fetched."""

    url: str = Field(HEASARC, min_length=1)
    """The archive's root: an HTTP(S) address, a folder, or any fsspec URL such as s3://."""
    concurrency: int = Field(8, ge=1, le=256)
    """Downloads at a time."""
    timeout: float = Field(30.0, gt=0)
    """Seconds of silence after which a download is tried again."""
    retries: int = Field(4, ge=0, le=20)
    """Further tries for each download."""
    backoff: float = Field(0.5, ge=0)
    """Seconds before the first retry. The wait doubles each time, up to a minute."""
    photon_lists: bool = False
    """Also fetch each burst's photon list (tte_list), for unbinned fits."""
    refresh: bool = False
    """Download bursts again even if they are stored, and replace them."""
    anonymous: bool = False
    """Read an S3 archive without credentials. NASA's public bucket always is."""
