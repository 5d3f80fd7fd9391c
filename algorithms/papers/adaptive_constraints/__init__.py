"""Surrogate-assisted differential evolution with adaptive constraint evaluation (Wei and Chen).

DBf is the designs that are complete, and DBp those of which only some constraints were measured.
"""

from algorithms.papers.adaptive_constraints.variants import DGpemeCh, DSaC2ode, GpemeCh, SaC2ode

__all__ = ["DGpemeCh", "DSaC2ode", "GpemeCh", "SaC2ode"]
