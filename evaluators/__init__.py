"""Things that cost: Python functions, external commands and benchmark problems."""
