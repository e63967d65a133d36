"""The built-in models, which are ordinary model files inside the package."""

from pathlib import Path


def built_in_files() -> dict[str, Path]:
    """The files by model name."""
    return {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}
