"""What cases, curves and coarse models save."""
