"""The keys of one evaluator in a study. Validating them touches no file."""

import difflib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    field_serializer,
    field_validator,
    model_validator,
)

from evaluators.failure_values import FailureValues
from orchestrator.study.cases import listed_cases
from orchestrator.study.fields import Number
from orchestrator.study.queue_spec import QueueSpec
from orchestrator.study.reader_spec import ReaderSpec, Regex, Text, as_list, as_text, is_inside
from orchestrator.study.units import Duration, Size, parse_duration

_COMMAND_KEYS = ("templates", "dakota", "fail_on", "watch", "exit_codes")
_DELAY_KEYS = {
    "fixed": {"mean"},
    "uniform": {"low", "high"},
    "normal": {"mean", "sigma"},
    "lognormal": {"mu", "sigma"},
    "exponential": {"mean"},
}


def _describe(thing: object) -> str:
    """A stable name for a function or object that a study was given in Python."""
    if isinstance(thing, str):
        return thing
    named: Any = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{named.__module__}:{named.__qualname__}"


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return value if value is None or isinstance(value, int | float) else _describe(value)


def _distinct(names: list[str]) -> list[str]:
    for index, name in enumerate(names):
        if name in names[:index]:
            raise ValueError(f"{name!r} is listed twice")
    return names


Names = Annotated[list[Text], BeforeValidator(as_list), Field(max_length=10_000), AfterValidator(_distinct)]
Numbers = Annotated[list[Number], BeforeValidator(as_list), Field(max_length=100)]
Amount = Annotated[float, Field(ge=0)]


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Resources(_Keys):
    """What one call occupies. Ray custom resources go under `custom`, or beside `cpus`."""

    cpus: Amount = 1
    """Cores; a fraction lets calls share one."""
    gpus: Amount = 0
    """GPUs; a fraction lets calls share one."""
    memory: Size = 0
    """Bytes, or a size such as 16GB."""
    custom: dict[str, Amount] = {}

    """Amounts of Ray custom resources, by name."""

    @model_validator(mode="before")
    @classmethod
    def _gather_custom(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping) or not isinstance(keys.get("custom", {}), Mapping):
            return keys
        custom = {key: amount for key, amount in keys.items() if key not in cls.model_fields}
        for key in custom:
            # A misspelt `cpus` would otherwise wait for a resource that no node has.
            if close := difflib.get_close_matches(str(key).lower(), list(cls.model_fields), 1, 0.65):
                raise ValueError(
                    f"unknown key {key!r}: did you mean {close[0]!r}? "
                    "A Ray custom resource of this name goes under `custom`"
                )
        known = {key: amount for key, amount in keys.items() if key not in custom}
        return known | {"custom": {**keys.get("custom", {}), **custom}}

    @field_validator("gpus")
    @classmethod
    def _whole_gpus(cls, gpus: float) -> float:
        if gpus > 1 and gpus % 1:
            raise ValueError("more than one GPU must be a whole number")
        return gpus


class Keep(_Keys):
    """Which calls leave their folder in the run, and the most folders and bytes that this may take."""

    calls: Literal["failed", "all", "none"] = "failed"
    """Whose folders are kept."""
    count: Annotated[int, Field(ge=1)] | None = None
    """The most folders; 20 by default for failed calls."""
    size: Size = 10**9
    """The most bytes, or a size such as 10GB."""
    best: Size | None = None
    """The most bytes for the files of the best designs: 1GB by default, and 0 with `calls: none`."""
    handover: Size = 10**10
    """The most bytes for files that wait for the evaluators that need them."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, keys: Any) -> Any:
        if isinstance(keys, bool) or keys is None:
            return {"calls": "all" if keys else "none"}
        return {"calls": keys} if isinstance(keys, str) else keys

    @model_validator(mode="after")
    def _defaults(self) -> Self:
        if self.count is None and self.calls == "failed":
            self.count = 20
        if self.best is None:
            self.best = 0 if self.calls == "none" else 10**9
        return self


class DelaySpec(_Keys):
    """A simulated run time: a duration, or a distribution of seconds. `mu` is the mean of ln(seconds)."""

    distribution: Literal["fixed", "uniform", "normal", "lognormal", "exponential"]
    """What the run times are drawn from."""
    mean: Duration | None = None
    """The mean time."""
    low: Duration | None = None
    """The shortest time of a uniform distribution."""
    high: Duration | None = None
    """The longest time of a uniform distribution."""
    mu: Annotated[float, Field(le=20)] | None = None
    """The mean of ln(seconds), for a log-normal distribution."""
    sigma: Duration | None = None

    """The standard deviation; for a log-normal distribution, that of ln(seconds)."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, keys: Any) -> Any:
        if isinstance(keys, Mapping | cls):
            return keys
        return {"distribution": "fixed", "mean": parse_duration(keys)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        wanted = _DELAY_KEYS[self.distribution]
        if set(self.parameters) != wanted:
            raise ValueError(
                f"a {self.distribution} delay takes {' and '.join(sorted(wanted, reverse=True))}"
            )
        if (self.low or 0) > (self.high or 0):
            raise ValueError("low is above high")
        if self.distribution == "lognormal" and (self.sigma or 0) > 10:
            raise ValueError("sigma is the deviation of ln(seconds), and is at most 10")
        return self

    @property
    def parameters(self) -> dict[str, float]:
        """The numbers that were given."""
        return self.model_dump(exclude={"distribution"}, exclude_none=True)


class DakotaSpec(_Keys):
    """The two files of a Dakota analysis driver; their names are appended to the command."""

    parameters: Text = "params.in"
    """The name of the parameters file."""
    results: Text = "results.out"
    """The name of the results file."""
    format: Literal["standard", "aprepro", "json"] = "standard"
    """The format of the parameters file."""
    components: Annotated[list[Text], BeforeValidator(as_list)] = []
    """Dakota's analysis components."""
    verbatim: bool = False

    """Append no file names to the command."""


class ProblemColumns(_Keys):
    """Outputs of a benchmark or a pymoo problem. `columns` index its f, g and h laid end to end."""

    name: Annotated[Any, PlainSerializer(_describe, when_used="json")]
    params: Annotated[dict[str, Any], PlainSerializer(_plain, when_used="json")] = {}
    columns: list[Annotated[int, Field(ge=0)]]


class EvaluatorSpec(_Keys):
    """One thing that costs. With `needs` and no `python` or `command`, it reads its prerequisites' files."""

    python: Annotated[Any, PlainSerializer(_plain, when_used="json")] = None
    """A function of the design: file.py:function or package.module:function."""
    command: Any = None
    """A program and its arguments, as a list or one string. It runs in a folder of its own."""
    problem: ProblemColumns | None = None
    outputs: dict[Text, ReaderSpec] = {}
    """The names of what it measures, or for each name where to read it."""
    cases: Annotated[list[dict[str, Any]], BeforeValidator(listed_cases)] | None = None
    """Conditions that each take a call: lists to combine, such as {temp: [-40, 125]}, or a list of cases."""
    files: Names = []
    """Files and folders that are copied into each call's folder."""
    templates: dict[Text, Text] = {}
    """Input files to write, each from a Jinja template with {{ variable }} in it."""
    env: dict[Text, Annotated[str, BeforeValidator(as_text)]] = {}
    """Environment variables for the call."""
    dakota: DakotaSpec | None = None
    """Exchange parameters and results as a Dakota analysis driver does."""
    fail_on: Regex | None = None
    """A regular expression that ends a call as failed when the program prints it."""
    watch: Names = []
    """Log files, or patterns of them, in which `fail_on` is looked for too."""
    exit_codes: Annotated[list[int], BeforeValidator(as_list), Field(min_length=1)] = [0]
    """The exit statuses of a good call."""
    failure_values: Numbers | dict[Text, Numbers] = []
    """Values that mean a failed call, such as -999: a number or a list, for all outputs or by output name."""
    needs: Names = []
    """Evaluators that run first on the same design."""
    passes: Names | None = None
    """The files that later evaluators get from this one."""
    cost: Amount = 1
    """The cost of one call. 0 is cheap enough to call freely."""
    approximates: Text | None = None
    """Makes it a cheaper stand-in for this evaluator, with the same outputs, such as a coarse mesh."""
    noisy: bool | None = None
    """Whether a repeat gives other values. Left out, `auto` may spend a repeat to find out."""
    timeout: Annotated[Duration, Field(gt=0)] | None = None
    """The longest that a call may take, such as 10m."""
    retries: Annotated[int, Field(ge=0, le=100)] = 0
    """How often a failed call is tried again; each try is charged."""
    resources: Resources = Field(default_factory=Resources)
    """What one call occupies: cpus, gpus, memory and Ray custom resources."""
    max_parallel: Annotated[int, Field(ge=1)] | None = None
    """The most calls of this evaluator at once, such as licence seats."""
    queue: QueueSpec | None = None
    """Makes each call a job that outlives the driver: slurm, pbs, lsf or local."""
    keep: Keep = Field(default_factory=Keep)
    """Which calls leave their folder in the run."""
    delay: DelaySpec | None = None

    """A simulated run time: a duration or a distribution."""

    @property
    def output_names(self) -> tuple[str, ...]:
        """In the order written. Empty for an evaluator that only makes files for others."""
        return tuple(self.outputs)

    @property
    def backend_seats(self) -> int | None:
        """The most calls at once on the backend's workers: none if they are jobs."""
        return 0 if self.queue else self.max_parallel

    @property
    def failures(self) -> FailureValues:
        """`failure_values`, ready to be compared with outputs."""
        values = self.failure_values
        return FailureValues.of(values if isinstance(values, dict) else dict.fromkeys(self.outputs, values))

    def with_default_output(self, name: str) -> Self:
        """Itself, or if it is no command and states no `outputs`, a copy with the one output `name`."""
        if self.command is not None or "outputs" in self.model_fields_set:
            return self
        return self.model_copy(update={"outputs": {name: ReaderSpec()}})

    @field_validator("python")
    @classmethod
    def _function(cls, python: Any) -> Any:
        if python is None or callable(python):
            return python
        if not isinstance(python, str) or not re.fullmatch(r".+:[^\s:/\\]+", python.strip()):
            raise ValueError(f"{python!r} is not of the form file.py:function or package.module:function")
        return python.strip()

    @field_validator("command")
    @classmethod
    def _words(cls, command: Any) -> str | list[str] | None:
        if command is None:
            return None
        listed = isinstance(command, list | tuple)
        words = [as_text(word) for word in (command if listed else [command])]
        if not words or not words[0].strip():
            raise ValueError("the command is empty")
        return words if listed else words[0]

    @field_validator("outputs", mode="before")
    @classmethod
    def _readers(cls, outputs: Any) -> Any:
        if isinstance(outputs, Mapping):
            return {name: {} if reader is None else reader for name, reader in outputs.items()}
        names = [as_text(name) for name in as_list(outputs)]
        return {name: {} for name in _distinct(names)}

    @field_serializer("outputs", mode="wrap")
    def _listed(self, outputs: dict[str, ReaderSpec], dump: Any) -> Any:
        return list(outputs) if all(reader.is_default for reader in outputs.values()) else dump(outputs)

    @field_validator("templates", mode="before")
    @classmethod
    def _targets(cls, templates: Any) -> Any:
        if isinstance(templates, Mapping):
            return templates
        sources = [as_text(source) for source in as_list(templates)]
        # As with `files`, so that a template inside a copied case folder replaces the file that is there.
        places = [path if is_inside(path) and path[0] != "~" else Path(path).name for path in sources]
        targets = _distinct([re.sub(r"\.(j2|jinja2?|template)$", "", place) for place in places])
        return dict(zip(targets, sources, strict=True))

    @field_validator("env")
    @classmethod
    def _variable_names(cls, env: dict[str, str]) -> dict[str, str]:
        for name in env:
            if "=" in name:
                raise ValueError(f"{name!r} cannot be the name of an environment variable")
        return env

    @field_validator("dakota", mode="before")
    @classmethod
    def _switch(cls, dakota: Any) -> Any:
        if isinstance(dakota, bool | str):
            switch: dict[str, Any] = {"true": {}, "yes": {}, "on": {}, "false": None, "no": None, "off": None}
            return switch.get(str(dakota).lower(), {"format": dakota})
        return dakota

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [kind for kind in ("python", "command", "problem") if getattr(self, kind) is not None]
        readers = [name for name, reader in self.outputs.items() if reader.reads_a_file]
        vectors = [name for name, reader in self.outputs.items() if reader.size]
        if len(kinds) > 1:
            raise ValueError(f"give one of {' and '.join(kinds)}, not both")
        if self.command is None:
            for key in _COMMAND_KEYS:
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(f"`{key}` belongs to an evaluator with a `command`")
        if self.watch and not self.fail_on:
            raise ValueError("`watch` names the files in which to look for `fail_on`, which is not given")
        if vectors and (self.dakota or self.problem):
            source = "a Dakota driver" if self.dakota else "a problem"
            raise ValueError(f"{source} gives one number for each output, so {vectors[0]!r} takes no `size`")
        if readers and kinds and self.command is None:
            raise ValueError(
                f"a function returns its outputs, so {readers[0]!r} takes only a name or a `size`"
            )
        if readers and self.dakota:
            raise ValueError(
                f"a Dakota driver returns its outputs in order, so {readers[0]!r} takes only a name"
            )
        if self.problem and len(self.problem.columns) != len(self.outputs):
            raise ValueError("a problem needs one output for each column")
        return self
