"""The `dask` section of the config. It imports no Dask, so that every install can read it."""

import re

from pydantic import Field, field_validator

from stlams_ros.inputs.settings import Settings

_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>[0-9]{1,5})")


class DaskSettings(Settings):
    """Where `--engine dask` runs. No value changes the estimate."""

    scheduler: str | None = Field(
        None,
        description="a scheduler's address, such as tcp://head:8786; by default a cluster of "
        "`sampling.workers` processes is started on 127.0.0.1",
    )
    connect_timeout: float = Field(
        15.0, ge=1.0, le=86_400.0, description="longest wait for the scheduler to answer, s"
    )
    worker_timeout: float = Field(
        600.0,
        ge=1.0,
        le=604_800.0,
        description="longest wait while the cluster has no worker, as when jobs are queued, s",
    )

    @field_validator("scheduler")
    @classmethod
    def _is_address(cls, text: str | None) -> str | None:
        if text is None or ((match := _ADDRESS.fullmatch(text)) and int(match["port"]) < 2**16):
            return text
        raise ValueError(f"must be an address such as tcp://head:8786, not {text!r}")
