"""How the coordinator keeps workers busy, scales, and survives."""
