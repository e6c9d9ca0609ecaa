"""Checking a config's connection keys."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import Field, ValidationError

from fritae_hil.errors import ConfigError
from fritae_hil.storage import Frozen, describe_invalid

Timeout = Annotated[float, Field(gt=0, le=600, description="Seconds to wait for each reply.")]

Settings = TypeVar("Settings", bound=Frozen)


def parse_keys(model: type[Settings], keys: Mapping[str, Any]) -> Settings:
    """Validate the keys. The error neither shows nor chains their values, which may be secret."""
    try:
        return model.model_validate(dict(keys))
    except ValidationError as error:
        message = f"In [connection], {describe_invalid(error)}."
        if any(problem["type"] == "extra_forbidden" for problem in error.errors()):
            message += f" The keys are: protocol, {', '.join(model.model_fields)}."
    raise ConfigError(message)
