"""Background, emission episodes, the autocorrelation screen and shape-free tests."""
