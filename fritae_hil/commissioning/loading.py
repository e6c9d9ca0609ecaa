"""Read a loop's config, and choose the kind of loop that it names."""

from __future__ import annotations

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fritae_hil.commissioning.block.config import BlockLoopConfig
from fritae_hil.commissioning.block.loop import BlockLoop
from fritae_hil.commissioning.config import FORMAT, LoopConfig
from fritae_hil.commissioning.folder import Manifest, RunFolder
from fritae_hil.commissioning.kind import LoopKind
from fritae_hil.errors import ConfigError, DataError
from fritae_hil.plc.plugins import connection_schema
from fritae_hil.storage import describe_invalid

KINDS: dict[str, tuple[type[LoopConfig], Callable[[Any], LoopKind]]] = {
    "block": (BlockLoopConfig, BlockLoop),
}
_LARGEST_BYTES = 1_000_000


@dataclass(frozen=True)
class ConfigFile:
    """A valid config, its text, and the folder where its relative paths start."""

    config: LoopConfig
    text: str
    folder: Path

    def create_kind(self) -> LoopKind:
        """The device-specific half of the steps."""
        return KINDS[self.config.kind][1](self.config)

    def connection(self) -> dict[str, Any]:
        """The connection keys, with the paths among them made independent of the caller's."""
        keys = self.config.connection.model_dump()
        described = connection_schema(self.config.connection.protocol)["properties"]
        for key, value in keys.items():
            schema = described.get(key, {})
            forms = schema.get("anyOf", [schema])
            if isinstance(value, str) and any(form.get("format") == "path" for form in forms):
                keys[key] = str(self.folder / Path(value).expanduser())
        return keys


def load_config(path: Path, folder: Path | None = None) -> ConfigFile:
    """Read and validate a loop's TOML file, naming each key that is wrong."""
    text = read_toml_text(path)
    try:
        keys = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"{path} is not valid TOML: {error}.") from error
    if not keys:
        raise ConfigError(f"{path} is empty. Write a loop's config with: fritae init")
    if isinstance(version := keys.get("format"), int) and version > FORMAT:
        raise ConfigError(
            f"{path} has format {version}, but this release reads up to {FORMAT}. "
            "Upgrade fritae-hil."
        )
    kind = keys.get("kind", "block")
    if not isinstance(kind, str) or kind not in KINDS:
        raise ConfigError(f"In {path}, kind: give one of {', '.join(KINDS)}.")
    try:
        config = KINDS[kind][0].model_validate(keys)
    except ValidationError as error:
        raise ConfigError(f"In {path}, {describe_invalid(error)}.") from None
    return ConfigFile(config, text, folder or path.parent)


def read_toml_text(path: Path) -> str:
    """The text of a config as Windows editors and shells save it: UTF-8, or UTF-16 with a mark."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
        if len(content) > _LARGEST_BYTES:
            raise ConfigError(f"{path} is too large to be a loop's config. Give the TOML file.")
        return content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except OSError as error:
        raise ConfigError(
            f"Cannot read {path}: {error.strerror}. Give a loop's config or a run folder."
        ) from error
    except UnicodeDecodeError as error:
        raise ConfigError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error


def load_run_config(run: RunFolder) -> ConfigFile:
    """Read the copy of the config that a run folder keeps."""
    if not run.exists:
        raise DataError(
            f"{run.path} is not a run folder: it has no {run.manifest.name}. "
            "Give the folder that fritae experiment made."
        )
    return load_config(run.config, Manifest.load(run.manifest).config_folder)
