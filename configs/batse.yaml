# The blind search of every BATSE burst. Windows, binning and priors come from the data.
name: Blind search of the BATSE catalogue
out: results/batse
triggers: all
