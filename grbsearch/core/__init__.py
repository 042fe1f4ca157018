"""Light curves, intervals, errors, seeds, settings and lens formulae."""

from grbsearch.core.late_import import import_after

# Whatever imports numba gets our cache, and commands that need neither stay quick.
import_after("numba", "grbsearch.core.native")
