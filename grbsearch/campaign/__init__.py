"""Campaigns: the configuration, the stages, the results on disk, and Ray."""
