"""The `archive` section of a campaign."""

from pydantic import Field

from grbsearch.core.settings import Section
from grbsearch.instruments.batse import BATSE


class ArchiveSettings(Section):
    """Where the mission's files come from, and how patiently they are fetched."""

    url: str = Field(BATSE.archive, min_length=1)
    """The archive's root: an HTTP(S) address, a folder, or any fsspec URL such as s3://. With
    `instrument: gbm` the default is `https://heasarc.gsfc.nasa.gov/FTP/fermi/data/gbm`."""
    concurrency: int = Field(8, ge=1, le=256)
    """Downloads at a time, by all workers together."""
    timeout: float = Field(30.0, gt=0)
    """Seconds of silence after which a download is tried again."""
    retries: int = Field(4, ge=0, le=20)
    """Further tries for each download."""
    backoff: float = Field(0.5, ge=0)
    """Seconds before the first retry. The wait doubles each time, up to a minute."""
    photon_lists: bool = False
    """Also fetch each BATSE burst's photon list (tte_list), for unbinned fits."""
    ctime_only: bool = False
    """For GBM, leave out TTE: a far smaller download, with 64 ms as the finest bins."""
    refresh: bool = False
    """Download bursts again even if they are stored, and replace them."""
    anonymous: bool = False
    """Read an S3 or Google bucket without credentials. NASA's public bucket always is."""
