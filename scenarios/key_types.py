"""The kinds of value that several keys take, with what pydantic is to check of each."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError, WrapValidator

from ..agents.keys import share


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def one_of(kinds: str) -> WrapValidator:
    """For a union, of whose kinds pydantic would report on each in turn."""

    def validate(value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"should be {kinds}, not {value!r}") from None

    return WrapValidator(validate)


ONE_OR_MORE = BeforeValidator(_as_list)  # a single value stands for a list of one
Positive = Annotated[float, Field(gt=0)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Targets = Annotated[list[str], ONE_OR_MORE, Field(min_length=1)]
Probability = Annotated[
    float, Field(ge=0, le=1), BeforeValidator(lambda v: share(v) if isinstance(v, str) and "%" in v else v)
]
