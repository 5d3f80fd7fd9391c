"""Runs a study on a Ray cluster from another machine, through the Jobs API alone."""
