"""Files on their way to a call, between calls, and into the run folder."""
