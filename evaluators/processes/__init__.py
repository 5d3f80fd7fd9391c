"""Child processes that never outlive their call, or the process that made it."""
