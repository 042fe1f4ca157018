# The blind search of every burst in Fermi GBM's archive. It downloads of the order of 100 GB, and
# keeps only the binned counts.
name: Blind search of the Fermi GBM catalogue
out: results/gbm
instrument: gbm
triggers: all
archive:
  # true fetches about a tenth as much, and leaves 64 ms as the finest bins.
  ctime_only: false
