"""The `parameters` section of the config: a value or a distribution for each."""

from typing import Any

from pydantic import Field, field_validator, model_validator

from stlams_ros.inputs.settings import Settings

_KINDS = ("value", "uniform", "normal", "lognormal", "choice", "observed")


class Moments(Settings):
    mean: float
    sd: float = Field(gt=0)


class ParameterSettings(Settings):
    value: str | None = Field(None, description="a fixed value; `NAME: VALUE` is short for it")
    uniform: tuple[float, float] | None = Field(None, description="lowest and highest value")
    normal: Moments | None = Field(None, description="its `mean` and `sd`")
    lognormal: Moments | None = Field(None, description="`mean` and `sd` of the value itself")
    choice: dict[str, float] | None = Field(None, description="values with weights, or a list")
    observed: str | None = Field(None, min_length=1, description="a CSV file of observations")
    column: str | None = Field(None, description="its column; by default the parameter's name")
    scale: float = Field(1.0, description="multiplies the column, such as 3.6 for km/h")
    bandwidth: float | None = Field(None, ge=0, description="SD of the blur, in the column's unit")
    range: tuple[float, float] | None = Field(None, description="cuts the distribution to this")

    @model_validator(mode="before")
    @classmethod
    def _a_bare_value(cls, given: Any) -> Any:
        if isinstance(given, list):
            raise ValueError("write {uniform: [LOW, HIGH]} for a range, or {choice: [...]}.")
        return given if isinstance(given, dict | cls) else {"value": given}

    @field_validator("value", "column", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return _text(value)

    @field_validator("choice", mode="before")
    @classmethod
    def _choices_as_text(cls, choice: Any) -> Any:
        if isinstance(choice, list):
            texts = [str(_text(value)) for value in choice]
            return {text: texts.count(text) for text in texts}
        return {_text(k): v for k, v in choice.items()} if isinstance(choice, dict) else choice

    @model_validator(mode="after")
    def _one_distribution(self) -> "ParameterSettings":
        if sum(getattr(self, kind) is not None for kind in _KINDS) != 1:
            raise ValueError(f"give a value, or exactly one of {', '.join(_KINDS[1:])}.")
        for name, limits in (("uniform", self.uniform), ("range", self.range)):
            if limits and not limits[0] < limits[1]:
                raise ValueError(f"`{name}` is [lowest, highest], and the first must be lower.")
        if self.range and not (self.uniform or self.normal or self.lognormal or self.observed):
            raise ValueError("`range` cuts a distribution, not a value or a choice.")
        if not self.observed and (self.column or self.scale != 1 or self.bandwidth is not None):
            raise ValueError("`column`, `scale` and `bandwidth` go with `observed`.")
        if self.lognormal and self.lognormal.mean <= 0:
            raise ValueError("the `mean` of a lognormal is that of the value, and above 0.")
        weights = list(self.choice.values()) if self.choice is not None else [1.0]
        if not weights or min(weights) < 0 or max(weights) == 0:
            raise ValueError("`choice` needs weights that are not negative, and not all 0.")
        return self


def _text(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float) else value
