"""Models that stand in for paid outputs."""
