"""Calls that run as jobs of a batch scheduler, or detached on this machine, and so outlive the driver."""
