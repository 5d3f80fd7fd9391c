"""Published algorithms, each with the settings of its paper as defaults."""
