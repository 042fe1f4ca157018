"""Light curves from any instrument, in the files that users bring."""
