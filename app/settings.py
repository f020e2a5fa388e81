"""The server's settings, from flags or `MLMC_*` variables."""

import os
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app.cpus import available_cpus
from app.limits import DEFAULT_TIME_LIMIT

_PORT = 8000


class ServerSettings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="MLMC_", env_ignore_empty=True, allow_inf_nan=False
    )

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(_PORT, ge=0, le=65535)
    workers: int = Field(default_factory=available_cpus, ge=1, le=1024)
    root_path: str = Field("", pattern=r"^(/[\w.~-]+)*$")
    dask_scheduler: str | None = Field(None, pattern=r"^((tcp|tls)://)?[\w.\-\[\]:]+:\d+$")
    max_requests: int | None = Field(None, ge=1)
    default_time_limit: float = Field(DEFAULT_TIME_LIMIT, gt=0)
    max_time_limit: float = Field(300, gt=0)
    hang_seconds: float = Field(3, ge=0.5)
    shutdown_delay_seconds: float = Field(0, ge=0)
    drain_seconds: float = Field(8, ge=0)
    keep_alive_seconds: int = Field(75, ge=1)
    cors_origins: Annotated[list[str], NoDecode] = []
    api_key_header: str | None = Field(None, pattern=r"^[A-Za-z0-9-]+$")
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("port", mode="before")
    @classmethod
    def _not_a_service_link(cls, value: object) -> object:
        # Beside a Service named mlmc, Kubernetes sets MLMC_PORT to that Service's address.
        linked = value == os.environ.get("MLMC_PORT") and str(value).startswith("tcp://")
        return _PORT if linked else value

    @field_validator("root_path", mode="before")
    @classmethod
    def _one_leading_slash(cls, value: str) -> str:
        return f"/{value.strip('/')}".rstrip("/")

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, value: str) -> str:
        return value.lower()

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _comma_separated(cls, value: object) -> object:
        return value.replace(",", " ").split() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _default_within_maximum(self) -> Self:
        if self.default_time_limit > self.max_time_limit:
            if "default_time_limit" in self.model_fields_set:
                raise ValueError("default_time_limit is above max_time_limit")
            self.default_time_limit = self.max_time_limit
        return self
