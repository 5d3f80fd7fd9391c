"""A function that runs in the calling thread, where closures and debuggers work."""

from dataclasses import dataclass, field

from evaluators.call import Call, Outcome
from evaluators.failure_values import FailureValues
from evaluators.folders.call_folder import FolderRules, call_folder
from evaluators.python.calling import UserFunction


@dataclass(frozen=True)
class InProcess:
    """An evaluator that calls the function directly, and so cannot time it out or kill it."""

    function: UserFunction
    rules: FolderRules = field(default_factory=FolderRules)
    failures: FailureValues = field(default_factory=FailureValues)

    def __call__(self, call: Call) -> Outcome:
        if "folder" not in self.function.extras:
            return self.failures.judge(self.function(call))
        with call_folder(None, call, self.rules) as folder:
            folder.fill(call)
            return folder.attach(self.failures.judge(self.function(call, folder.path)))

    def close(self) -> None:
        """It holds nothing, and a thread cannot be killed."""
