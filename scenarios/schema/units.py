"""Keys that hold quantities, checked but kept as text."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ..quantities import bits_per_second, jitter_seconds, metres_per_second, seconds, share, size_bytes


def _checked(parse: Any, positive: bool = False, optional: bool = False) -> BeforeValidator:
    """The text is kept as the user wrote it, so that a stored scenario reads like theirs."""

    def validate(value: Any) -> str:
        text = "none" if value is None else str(value)
        if text == "none" and not optional:
            raise ValueError("needs a value with its unit")
        if parse(text) == 0 and positive:
            raise ValueError("must be above zero")
        return text

    return BeforeValidator(validate)


Duration = Annotated[str, _checked(seconds)]
DurationOrNone = Annotated[str, _checked(seconds, optional=True)]
Period = Annotated[str, _checked(seconds, positive=True)]
PeriodOrNone = Annotated[str, _checked(seconds, positive=True, optional=True)]
Jitter = Annotated[str, _checked(lambda text: jitter_seconds(text, 1.0))]
Bandwidth = Annotated[str, _checked(bits_per_second, positive=True, optional=True)]
Size = Annotated[str, _checked(size_bytes)]
SizeOrNone = Annotated[str, _checked(size_bytes, optional=True)]
Speed = Annotated[str, _checked(metres_per_second, positive=True)]
Probability = Annotated[
    float, Field(ge=0, le=1), BeforeValidator(lambda v: share(v) if isinstance(v, str) and "%" in v else v)
]
