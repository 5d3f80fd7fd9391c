"""What a run found: the result object, its summary and its tables."""
