"""Problems with one objective and constraints."""
