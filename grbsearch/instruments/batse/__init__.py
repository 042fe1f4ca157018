"""BATSE's files and catalogue."""
