"""The default search behind the interfaces of other tools. Each module imports its own tool."""

from orchestrator.shadowing import check_own_packages

check_own_packages()
