"""The built-in models, which are ordinary model files inside the package."""

from pathlib import Path

from sweepcube.files.toml import read_toml


def built_in_files() -> dict[str, Path]:
    """The files by model name."""
    return {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}


def models() -> dict[str, str]:
    """The name and description of each built-in model."""
    return {name: read_toml(path)["description"] for name, path in built_in_files().items()}
