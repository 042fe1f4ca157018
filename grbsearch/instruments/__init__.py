"""The files of each mission, and users' own tables."""
