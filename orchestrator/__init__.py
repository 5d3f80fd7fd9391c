"""Surrogate-assisted optimisation of expensive simulators.

`optimize` runs a study, `resume` continues one, `open_run` reads a run folder, and `AskTell` serves people
who make the calls themselves. `minimize` takes SciPy's arguments.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from orchestrator.errors import InputError, RunError

if TYPE_CHECKING:
    from orchestrator.analysis.result import Result, open_run
    from orchestrator.integrations.scipy import minimize
    from orchestrator.run.ask_tell import AskTell
    from orchestrator.run.launch import optimize, resume
    from orchestrator.study import Study

__all__ = [
    "AskTell",
    "InputError",
    "Result",
    "RunError",
    "Study",
    "minimize",
    "open_run",
    "optimize",
    "resume",
]

# Imported lazily, so that the command line and every Ray worker start quickly.
_MODULES = {
    "AskTell": "run.ask_tell",
    "Result": "analysis.result",
    "Study": "study",
    "minimize": "integrations.scipy",
    "open_run": "analysis.result",
    "optimize": "run.launch",
    "resume": "run.launch",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'orchestrator' has no attribute {name!r}")
    from orchestrator.shadowing import check_own_packages

    check_own_packages()
    return getattr(import_module(f"orchestrator.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
