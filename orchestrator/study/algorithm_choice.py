"""The class and settings of a study's algorithm."""

import inspect
from dataclasses import replace

from algorithms import registry
from algorithms.base import Algorithm, Settings
from algorithms.task import Task
from orchestrator.study.run_specs import ClassName
from orchestrator.study.study import Study


def resolve_algorithm(study: Study, task: Task) -> tuple[type[Algorithm], Settings]:
    """Raises InputError for a bad setting, or an algorithm that cannot take the task."""
    method = _method(study)
    if refusal := method.refusal(task):
        able = ", ".join(registry.accepting(task))
        raise study.fail(
            ("algorithm",), f"{study.algorithm.name} {refusal}; these can take the study: {able}"
        )
    given = {key: value for key, value in study.algorithm.settings.items() if value is not None}
    document = replace(study._document, data={"algorithm": given}, typed=dict(study._document.typed))
    return method, document.validate(method.settings_type, ("algorithm",))


def _method(study: Study) -> type[Algorithm]:
    name = study.algorithm.name
    if name in registry.NAMES:
        return registry.get(name)
    from evaluators.errors import SetupError
    from evaluators.python.loading import load_object

    try:
        method = name.of if isinstance(name, ClassName) else load_object(name, study.folder)
    except SetupError as error:
        raise study.fail(("algorithm",), str(error)) from None
    if not isinstance(method, type) or not issubclass(method, Algorithm):
        raise study.fail(("algorithm",), f"{name} is not a subclass of algorithms.base.Algorithm")
    if inspect.isabstract(method):
        missing = " and ".join(sorted(method.__abstractmethods__))
        raise study.fail(("algorithm",), f"{name} must define {missing}")
    return method
