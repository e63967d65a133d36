"""The built-in models, which are ordinary model files inside the package."""

from pathlib import Path

from sweepcube.files.toml import read_toml


def built_in_files() -> dict[str, Path]:
    """The files by model name."""
    return {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}


def models() -> dict[str, str]:
    """The built-in models.

    Returns:
        The description of each, by the name that `Model.load` and a study's `model` take.

    Examples:
        >>> import sweepcube as sc
        >>> sc.models()["sir"]
        'Susceptible, infected and recovered in a closed population'
    """
    return {name: read_toml(path)["description"] for name, path in built_in_files().items()}
