"""The base of every section of the config file."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """A frozen table of parameters. Give each field its range and a description with its unit."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
