"""The base of every section of the config file."""

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


class Settings(BaseModel):
    """A frozen table of parameters. Give each field its range and a description with its unit."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        wanted = cls.model_fields[info.field_name or ""].annotation
        numeric = wanted in (int, float, int | None, float | None)
        # As text it fails the field's own check, which names the range.
        return str(value).lower() if numeric and isinstance(value, bool) else value
