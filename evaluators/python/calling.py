"""Calls a user's function, and validates what it returns."""

import inspect
import math
import re
import reprlib
import traceback
from collections.abc import Callable, Coroutine, Mapping, Sequence
from pathlib import Path
from typing import Any

from evaluators.call import Call, Measured, Outcome
from evaluators.errors import CallError, SetupError, hint, shorten
from evaluators.python.loading import explain, user_frames
from evaluators.reading.picking import counted

_EXTRAS = ("needed", "folder", "seed")
_MOST_TRACEBACK_CHARACTERS = 4000
_UNPICKLABLE = re.compile(r"Can't (pickle (<function|<class|local object)|get local object)")
_POOL_ADVICE = (
    ". A process pool finds a function by importing it: move the objective and the functions that it hands "
    "to the pool to the top level of a file, and give it as `python: file.py:function`."
)


class UserFunction:
    """A function of a design. By naming further parameters it is given `needed`, `folder` or `seed`.

    `sizes` has the length of each output that is a vector.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        outputs: Sequence[str],
        has_needs: bool = False,
        sizes: Mapping[str, int] | None = None,
    ) -> None:
        if not callable(function):
            raise SetupError(f"it is not a function but {reprlib.repr(function)}")
        self._function = function
        self._outputs = outputs
        self._sizes = sizes or {}
        self.extras = _extras(function, has_needs)

    def __call__(self, call: Call, folder: Path | None = None) -> Outcome:
        design = _copy(call.design)
        needed = {name: _copy(outcome.outputs) for name, outcome in call.needed.items()}
        offered = {"needed": needed, "folder": folder, "seed": call.seed}
        try:
            returned = self._function(design, **{name: offered[name] for name in self.extras})
            if inspect.iscoroutine(returned):
                returned = _run_coroutine(returned)
            return Outcome("done", _outputs(returned, self._outputs, self._sizes))
        except CallError as error:
            return Outcome("failed", error=str(error))
        except (Exception, SystemExit) as error:
            cause = shorten(explain(error), 500) + (_POOL_ADVICE if _UNPICKLABLE.search(str(error)) else "")
            return Outcome("failed", error=cause, details={"traceback": _trace(error)})


def _copy(values: Mapping[str, Any]) -> dict[str, Any]:
    """The function may change what it is given."""
    return {name: list(value) if isinstance(value, list) else value for name, value in values.items()}


def _run_coroutine(coroutine: Coroutine[Any, Any, Any]) -> Any:
    import asyncio
    from concurrent.futures import ThreadPoolExecutor

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        # This thread's event loop, such as a notebook's, is blocked by the run, and a thread can have one.
        helper = ThreadPoolExecutor(1)
        try:
            return helper.submit(asyncio.run, coroutine).result()
        finally:
            helper.shutdown(wait=False)
    return asyncio.run(coroutine)


def _extras(function: Callable[..., Any], has_needs: bool) -> tuple[str, ...]:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return ()
    # A parameter with a default is the user's own: `seed=0` must go on meaning 0.
    extras = tuple(
        p.name
        for p in list(signature.parameters.values())[1:]
        if p.name in _EXTRAS
        and (p.default is p.empty or (has_needs and p.default is None and p.name != "seed"))
    )
    try:
        signature.bind({}, **dict.fromkeys(extras))
    except TypeError:
        raise SetupError(
            f"the function takes ({', '.join(signature.parameters)}), but it is called with one dict of all "
            "the variables: write it as f(design), to which you may add `needed`, `folder` or `seed`"
        ) from None
    return extras


def _outputs(returned: Any, names: Sequence[str], sizes: Mapping[str, int]) -> dict[str, Measured]:
    if not names:
        return {}
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    elif hasattr(returned, "keys") and not isinstance(returned, Mapping):
        # A pandas Series holds the outputs by name, or is itself the only one.
        is_vector = len(names) == 1 and sizes and hasattr(returned, "tolist") and names[0] not in returned
        returned = returned if is_vector else dict(returned)
    if not isinstance(returned, Mapping):
        if len(names) > 1:
            raise CallError(f"it returned {reprlib.repr(returned)}, not a dict with {', '.join(names)}")
        returned = {names[0]: returned}
    for name in names:
        if name not in returned:
            others = [str(key) for key in returned if key not in names]
            raise CallError(f"it returned no {name!r}{hint(name, others, 'it returned')}")
    return {
        name: _vector(name, returned[name], sizes[name]) if name in sizes else _number(name, returned[name])
        for name in names
    }


def _plain(value: Any) -> Any:
    """An array or a tensor as lists, with None for what is masked."""
    if not hasattr(value, "tolist") and hasattr(value, "__array__"):
        value = value.__array__()
    return value.tolist() if hasattr(value, "tolist") else value


def _is_sequence(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _vector(name: str, value: Any, size: int) -> list[float]:
    entries = _plain(value)
    # A matrix of one row, as a batch of one design gives.
    while _is_sequence(entries) and len(entries) == 1 and _is_sequence(row := _plain(entries[0])):
        entries = row
    if not _is_sequence(entries):
        if size > 1:
            raise CallError(f"{name} is {reprlib.repr(value)}, not a list or an array of {size:,} numbers")
        entries = [entries]
    if len(entries) != size:
        shape = tuple(getattr(value, "shape", ()))
        found = f"the shape {shape}" if len(shape) > 1 else counted(len(entries))
        raise CallError(f"{name} has {found}, but its `size` is {size:,}")
    return [
        entry
        if type(entry) is float and math.isfinite(entry)
        else _number(f"{name}[{index}]", entry, is_entry=True)
        for index, entry in enumerate(entries)
    ]


def _number(name: str, value: Any, *, is_entry: bool = False) -> float:
    plain = value
    try:
        # An array or tensor of one element is a number; a masked one is not.
        plain = value.tolist() if hasattr(value, "tolist") else value
        while isinstance(plain, list | tuple) and len(plain) == 1:
            plain = plain[0]
        if isinstance(plain, str | bytes):
            raise TypeError
        number = float(plain)
    except (TypeError, ValueError, OverflowError):
        is_vector = not is_entry and _is_sequence(plain) and len(plain) > 1
        advice = f"; for a vector, give the output `size: {len(plain)}`" if is_vector else ""
        raise CallError(f"{name} is {reprlib.repr(value)}, not a number{advice}") from None
    if not math.isfinite(number):
        raise CallError(f"{name} is {'NaN' if math.isnan(number) else 'infinite'}")
    return number


def _trace(error: BaseException) -> str:
    described = traceback.TracebackException.from_exception(error)
    described.stack = traceback.StackSummary.from_list(user_frames(error))
    return "".join(described.format())[-_MOST_TRACEBACK_CHARACTERS:]
