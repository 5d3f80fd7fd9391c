"""The benchmark problems by name."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path

from evaluators.problems import parameters
from evaluators.problems.base import Problem
from evaluators.problems.constrained import cec2006, cec2010, engineering
from evaluators.problems.multi import dtlz, imf, network, smop, wfg

# A builder takes the name, and the problem's parameters by keyword.
_FAMILIES: tuple[tuple[Iterable[str], Callable[..., Problem]], ...] = (
    (cec2006.NAMES, cec2006.build),
    (cec2010.NAMES, cec2010.build),
    (engineering.NAMES, engineering.build),
    (dtlz.NAMES, dtlz.build),
    (dtlz.SCALED_NAMES, dtlz.build_scaled),
    (["WFG1"], wfg.build_wfg1),
    (wfg.PAIRED_NAMES, wfg.build_paired),
    (imf.NAMES, imf.build),
    (smop.NAMES, smop.build),
    (network.NAMES, network.build),
)
_BUILDERS = {name: builder for family, builder in _FAMILIES for name in family}
_SIZES = ("n_var", "n_obj")


def _plain(name: str) -> str:
    """Without case, separators and leading zeros, so that `G7` is `g07`."""
    return re.sub(r"(?<=[a-z])0+(?=\d)", "", re.sub(r"[\s_-]", "", name.casefold()))


_NAMES = {_plain(name): name for name in _BUILDERS}


def names() -> list[str]:
    """The name of every problem, family by family."""
    return list(_BUILDERS)


def get(name: str, /, **params: object) -> Problem:
    """The problem of that name, in any letter case. A ValueError says what is wrong with either argument.

    A problem of fixed size takes `n_var` and `n_obj` too, if they are its own.
    """
    name = _known_name(name)
    builder, accepted = _BUILDERS[name], parameter_names(name)
    given = {key.casefold(): value for key, value in params.items() if value is not None}
    if len({key.casefold() for key in params}) < len(params):
        raise ValueError(f"{name}: a parameter is given twice, among {', '.join(params)}")
    for key in params:
        if key.casefold() not in (*accepted, *_SIZES):
            nearest = "".join(
                f" (did you mean {n!r}?)" for n in get_close_matches(key.casefold(), accepted, 1)
            )
            raise ValueError(
                f"{name} has no parameter {key!r}{nearest}; it takes {', '.join(accepted) or 'none'}"
            )
    try:
        problem = builder(name, **{key: value for key, value in given.items() if key in accepted})
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    for key in _SIZES:
        if key in given and given[key] != getattr(problem, key):
            raise ValueError(
                f"{name}: {key} is fixed at {getattr(problem, key)}, and cannot be {given[key]!r}"
            )
    return problem


def is_built_in(name: object) -> bool:
    """Whether `get` knows the name."""
    return isinstance(name, str) and _plain(name[:100]) in _NAMES


def parameter_names(name: str) -> list[str]:
    """The parameters that a problem takes."""
    return list(inspect.signature(_BUILDERS[_known_name(name)]).parameters)[1:]


def with_paths_from(folder: Path, params: Mapping[str, object]) -> dict[str, object]:
    """The parameters, with the path of the data taken as relative to `folder`."""
    keys = {key.casefold(): key for key, value in params.items() if value and isinstance(value, str | Path)}
    key = keys.get("data", keys.get("dataset"))
    return dict(params) if key is None else {**params, key: str(folder / parameters.path(key, params[key]))}


def _known_name(name: object) -> str:
    plain = _plain(str(name)[:100])
    if plain in _NAMES:
        return _NAMES[plain]
    containing = [known for known in _NAMES if len(plain) > 1 and plain in known]
    nearest = containing or get_close_matches(plain, _NAMES, 1, 0.5)
    advice = f"did you mean {_NAMES[nearest[0]]!r}? " if nearest else ""
    raise ValueError(f"there is no problem {name!r}; {advice}`orchestrator list` shows them all")
