"""MLflow as a view of the journal: it is written from another process and can always be rebuilt."""
