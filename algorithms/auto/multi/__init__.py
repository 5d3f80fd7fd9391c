"""`auto` for several objectives."""
