"""Problems with several objectives and no constraint."""
