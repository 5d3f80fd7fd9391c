"""The keys of an evaluator's `queue`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from orchestrator.study.fields import Section, Whole, any_case
from orchestrator.study.reader_spec import Text, as_list
from orchestrator.study.reading.error_messages import FieldError
from orchestrator.study.units import Duration

_FILE_WAIT_SECONDS = 90.0


class QueueSpec(Section):
    """Makes each call a job, which outlives the driver."""

    scheduler: Annotated[Literal["slurm", "pbs", "lsf", "local"], any_case()]
    """Where jobs go; local is a detached process on the driver's machine."""
    nodes: Annotated[Whole, Field(ge=1)] | None = None
    """The nodes of one job."""
    tasks: Annotated[Whole, Field(ge=1)] | None = None
    """The MPI ranks of one job, over all its nodes."""
    partition: Text | None = None
    """The partition, which PBS and LSF call a queue."""
    account: Text | None = None
    """The account or project to charge."""
    time: Annotated[Duration, Field(gt=0)] | None = None
    """A job's time limit; by default a little over the evaluator's `timeout`, or else the site's."""
    options: Annotated[list[Text], BeforeValidator(as_list)] = Field(default_factory=list)
    """Further arguments of sbatch, qsub or bsub, a word each."""
    poll: Annotated[Duration, Field(ge=0.1)] | None = None
    """The time between two queries of the scheduler; by default 30s, or 0.2s for local."""
    file_wait: Duration | None = None
    """How long a job's files may take to show up on shared storage; 90s by default."""

    @property
    def file_seconds(self) -> float:
        """`file_wait`, or its default."""
        default = 0.0 if self.scheduler == "local" else _FILE_WAIT_SECONDS
        return default if self.file_wait is None else self.file_wait

    @property
    def may_span_nodes(self) -> bool:
        """Whether a job may get more than one node."""
        return (self.nodes or self.tasks or 1) > 1 or bool(self.options)

    @classmethod
    def _long_form(cls, given: Any) -> Any:
        return given if isinstance(given, dict | cls) else {"scheduler": given}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.nodes and self.tasks and self.tasks < self.nodes:
            raise FieldError(
                ("tasks",), f"counts the ranks of the whole job, so {self.nodes} nodes need more"
            )
        if self.options and not self.options[0].startswith("-"):
            raise FieldError(("options",), "must start with an option, such as --qos=long")
        return self
