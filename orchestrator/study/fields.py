"""Kinds of value that several parts of a study share."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

from orchestrator.study.reading.error_messages import shown

MOST_VARIABLES = 100_000
MOST_CHOICES = 1_000
MOST_EVALUATORS = 500
MOST_OUTPUTS = 10_000
#: The values of a design, with each case and each entry of a vector counted.
MOST_ENTRIES = 200_000
#: The cases and entries of vectors that constraints apply to. The search models each.
MOST_LIMITED_ENTRIES = 2_000
MOST_CASES = 1_000
MOST_STEPS = 10_000
MOST_FORMULAS = 1_000
MOST_OBJECTIVES = 100
MOST_WORKERS = 100_000
LONGEST_NAME = 200
#: Whole numbers up to this size are exact in the float arrays that hold designs.
LARGEST_WHOLE = 2**53


class Section(BaseModel):
    """A mapping in a study. Unknown keys are errors, and a key with no value takes its default."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _read(cls, given: Any) -> Any:
        keys = cls._long_form(given)
        if not isinstance(keys, dict):
            return keys
        return {key: value for key, value in keys.items() if value is not None or key not in cls.model_fields}

    @classmethod
    def _long_form(cls, given: Any) -> Any:
        """The mapping that a short form, such as a lone name, stands for."""
        return given


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {shown(value)}")
    if isinstance(value, str) and re.fullmatch(r"[-+]?[\d.]+,[\d,.]+([eE][-+]?\d+)?", value):
        raise ValueError(f"must be a number, not {shown(value)}; write a decimal point and no comma")
    return value


def check_name(name: str) -> str:
    """The name of a variable, evaluator or output, if it can head a column."""
    if not name.strip() or name != name.strip():
        raise ValueError(f"the name {shown(name)} is empty, or has a space at one end")
    if len(name) > LONGEST_NAME:
        raise ValueError(f"the name is longer than the limit of {LONGEST_NAME} characters")
    if re.search(r"[\x00-\x1f\x7f]", name):
        raise ValueError(f"the name {shown(name)} holds a line break or a control character")
    return name


def any_case(**spellings: str) -> BeforeValidator:
    """Takes a keyword in any letter case, and in these other spellings."""

    def keyword(word: object) -> object:
        return spellings.get(word.strip().lower(), word.strip().lower()) if isinstance(word, str) else word

    return BeforeValidator(keyword)


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Name = Annotated[str, AfterValidator(check_name)]
