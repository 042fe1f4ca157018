"""Files and URLs, locks, text decoding, and saved steps."""
