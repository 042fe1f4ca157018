"""One burst, from the screen's lags to its verdict."""
