"""The compiled side of a pulse model: shapes, priors and the Poisson likelihood."""
