"""Hierarchical models, which libSBML flattens. SBML Level 3 package comp, Version 1.

libSBML would look for an external model wherever its source points. So each such file is found
and checked here first, and libSBML sees only copies.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import libsbml

from sweepcube import limits
from sweepcube.errors import InputError, reading, shorten

_DEEPEST = 50


def has_submodels(document: Any) -> bool:
    """Whether the document's model is built from others."""
    plugin = document.getModel().getPlugin("comp")
    return plugin is not None and plugin.getNumSubmodels() > 0


def flatten(document: Any, path: Path, read: Callable[[Path], Any]) -> None:
    """Write out the submodels in place. `read` opens and checks the document in a file."""
    files = _Files(path.absolute(), document, read)
    if files.size_of(files.top, document.getModel().getId(), ()) > limits.SBML_ELEMENTS:
        raise InputError(
            f"with its submodels written out, the model has over {limits.SBML_ELEMENTS:,} "
            "elements, which is the limit. Use fewer."
        )
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    # The only other packages that get this far are those that change no result.
    options.addOption("abortIfUnflattenable", "none")
    with tempfile.TemporaryDirectory() as folder:
        files.write_copies(Path(folder))
        document.getErrorLog().clearLog()
        failed = document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS
    # A replacement that points at nothing is logged, yet does not count as a failure.
    logged = map(document.getError, range(document.getNumErrors()))
    errors = [e.getMessage() for e in logged if e.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]
    if failed or errors:
        cause = errors[-1].strip().splitlines()[-1] if errors else "libSBML gives no reason."
        raise InputError(
            f"its submodels cannot be put together: {shorten(cause.strip())} Correct the file."
        )


class _Files:
    """The documents that a model draws on, by their paths."""

    def __init__(self, top: Path, document: Any, read: Callable[[Path], Any]) -> None:
        self.top, self._read = top.parent.resolve() / top.name, read
        self._documents = {self.top: document}
        self._sources: list[tuple[Any, Path]] = []  # each external definition in use, and its file
        self._sizes: dict[tuple[Path, str], int] = {}

    def size_of(self, file: Path, name: str, users: tuple[tuple[Path, str], ...]) -> int:
        """The number of elements in a model, with those of its submodels. It opens their files."""
        key = (file, name)
        if key in users or len(users) > _DEEPEST:
            raise InputError(
                f"the model '{name}' contains itself, or lies more than {_DEEPEST} submodels deep. "
                "Correct the file."
            )
        if key not in self._sizes:
            self._sizes[key] = self._count(file, name, (*users, key))
        return self._sizes[key]

    def _count(self, file: Path, name: str, users: tuple[tuple[Path, str], ...]) -> int:
        document = self._documents[file]
        model, plugin = document.getModel(), document.getPlugin("comp")
        if name and (model is None or model.getId() != name):
            if plugin is not None and (external := plugin.getExternalModelDefinition(name)):
                source = self._open(external.getSource(), file)
                self._sources.append((external, source))
                return self.size_of(source, external.getModelRef(), users)
            model = None if plugin is None else plugin.getModelDefinition(name)
        if model is None:
            raise InputError(f"{file.name} has no model '{name}', which a submodel needs. Add it.")
        plugin = model.getPlugin("comp")
        parts = [] if plugin is None else plugin.getListOfSubmodels()
        inner = sum(self.size_of(file, part.getModelRef(), users) for part in parts)
        return int(model.getListOfAllElements().getSize()) + inner

    def _open(self, source: str, user: Path) -> Path:
        address = urlsplit(source.replace("\\", "/"))
        local = address.scheme in ("", "file") and not address.netloc
        relative = unquote(address.path)
        # Nothing is looked up on the disk until the text alone has shown a relative path.
        inside = local and not relative.startswith(("/", "\\")) and not {":", "\0"} & set(relative)
        file = (user.parent / relative).resolve() if inside else None
        if file is None or not file.is_relative_to(self.top.parent):
            raise InputError(
                f"the external model '{shorten(source)}' is not a relative path within this file's "
                "folder, and no other is opened. Put a copy beside this file, and name that."
            )
        if file not in self._documents:
            with reading(file):
                self._documents[file] = self._read(file)
        return file

    def write_copies(self, folder: Path) -> None:
        """Write each document into the folder, with its external definitions pointing there."""
        copies = {file: folder / f"{count}.xml" for count, file in enumerate(self._documents)}
        for document in self._documents.values():
            plugin = document.getPlugin("comp")
            for external in [] if plugin is None else plugin.getListOfExternalModelDefinitions():
                external.setSource("unused.xml")
                external.unsetMd5()
        for external, file in self._sources:
            external.setSource(copies[file].name)
        for file in {file for _, file in self._sources}:
            text = libsbml.writeSBMLToString(self._documents[file])
            copies[file].write_text(text, encoding="utf-8")
        self._documents[self.top].setLocationURI(f"file:{copies[self.top].as_posix()}")
