"""The campaign file, and a module for each stage."""
