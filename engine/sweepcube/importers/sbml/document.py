"""Opening an SBML file, and refusing by name what would otherwise be ignored."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from sweepcube import limits
from sweepcube.errors import InputError, shorten
from sweepcube.files.text import FilePath, decode, read_bytes

_DEEPEST = 1000  # libSBML reads recursively
_PACKAGES = ("comp", "layout", "render", "groups", "l3v2extendedmath")
_DRAWING_IN_LEVEL_2 = re.compile("The L3 package '(layout|render|groups)' cannot be used")
_NOTES_AND_ANNOTATIONS = (104, 108)  # libSBML's error numbers, in hundreds


def unsupported(
    feature: str, remedy: str = "Remove it, or write the model as a model file."
) -> InputError:
    """The refusal of an SBML feature."""
    return InputError(f"sweepcube does not support {feature}. {remedy}")


def open_document(path: FilePath) -> Any:
    """The libSBML document, which owns its model. Submodels are written out."""
    document = _read_document(path)
    if document.getModel() is None:
        raise InputError("the file holds no SBML model. Check that it is the file you meant.")
    from sweepcube.importers.sbml.comp import flatten, has_submodels  # needs libsbml

    if has_submodels(document):
        flatten(document, Path(path), _read_document)
    _check_model(document.getModel())
    return document


def _read_document(path: FilePath) -> Any:
    try:
        import libsbml
    except ImportError:
        raise InputError("SBML needs a library. Install it: pip install python-libsbml") from None
    text, _ = decode(read_bytes(path, limits.SBML_BYTES))
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^\s*<\?xml[^>]*>", "", text)
    _check_xml(text)
    document = libsbml.readSBMLFromString(text)
    for index in range(document.getNumUnknownPackages()):
        if document.getPackageRequired(document.getUnknownPackageURI(index)):
            raise unsupported(f"the SBML package '{document.getUnknownPackagePrefix(index)}'")
    for index in range(document.getNumPlugins()):
        if (package := document.getPlugin(index).getPackageName()) not in _PACKAGES:
            raise unsupported(f"the SBML package '{package}'", "Export the model as plain SBML.")
    for error in map(document.getError, range(document.getNumErrors())):
        serious = error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR
        harmless = error.getErrorId() // 100 in _NOTES_AND_ANNOTATIONS
        if serious and not harmless and not _DRAWING_IN_LEVEL_2.search(error.getMessage()):
            raise InputError(
                f"not valid SBML, at line {error.getLine()}: {shorten(error.getShortMessage())}. "
                "Correct the file."
            )
    return document


def _check_model(model: Any) -> None:
    if any(rule.isAlgebraic() for rule in model.getListOfRules()):
        raise unsupported("algebraic rules", "Solve it for its variable, as an assignment rule.")
    if any(constraint.isSetMath() for constraint in model.getListOfConstraints()):
        raise unsupported("constraints")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise unsupported(f"fast reactions, such as {reaction.getId()}")
        if not reaction.isSetKineticLaw() or not reaction.getKineticLaw().isSetMath():
            raise InputError(f"the reaction {reaction.getId()} has no kinetic law. Add one.")


def _check_xml(text: str) -> None:
    """Refuse deep nesting, and a DOCTYPE, whose entities can name files or expand without end."""
    depth = 0

    def nest(change: int) -> None:
        nonlocal depth
        depth += change
        if depth > _DEEPEST:
            raise InputError(f"the XML is nested more than {_DEEPEST} deep. Simplify it.")

    def refuse_doctype(*_: Any) -> None:
        raise unsupported("a DOCTYPE in an SBML file", "Remove it.")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = lambda *_: nest(1), lambda _: nest(-1)
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"not valid XML: {error}. Check that the file is whole.") from None
