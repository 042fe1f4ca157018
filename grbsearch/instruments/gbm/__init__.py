"""Fermi GBM's files and catalogue."""

from grbsearch.instruments.instrument import Instrument

GBM = Instrument(
    key="gbm",
    title="Fermi GBM",
    archive="https://heasarc.gsfc.nasa.gov/FTP/fermi/data/gbm",
    dead_time=2.6e-6,
    # Of the sodium-iodide detectors. They are close to BATSE's, so hardness means much the same.
    bands=(8.0, 50.0, 100.0, 300.0, 900.0),
    trigger_format="bn{:09d}",
)
