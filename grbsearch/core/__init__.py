"""Light curves, intervals, errors, seeds, settings and lens formulae."""
