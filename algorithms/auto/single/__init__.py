"""`auto` for one objective."""
