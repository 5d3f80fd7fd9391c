"""What a study may set beside the name `auto`."""

from algorithms.base import Settings


class AutoSettings(Settings):
    """With `skip_calls` off, every design gets every call, so that the record has no blanks."""

    skip_calls: bool = True
