"""The tables and summary of a results folder, and reading them back."""
