"""Opening an SBML file, and refusing by name what would otherwise be ignored."""

import re
from typing import Any
from xml.parsers import expat

from sweepcube import limits
from sweepcube.errors import InputError, shorten
from sweepcube.files.text import FilePath, decode, read_bytes

_DEEPEST = 1000  # libSBML reads recursively
_HARMLESS = ("layout", "render", "groups", "l3v2extendedmath")
_NOTES_AND_ANNOTATIONS = (104, 108)  # libSBML's error numbers, in hundreds


def unsupported(
    feature: str, remedy: str = "Remove it, or write the model as a model file."
) -> InputError:
    """The refusal of an SBML feature."""
    return InputError(f"sweepcube does not support {feature}. {remedy}")


def open_document(path: FilePath) -> Any:
    """The libSBML document, which owns its model."""
    try:
        import libsbml
    except ImportError:
        raise InputError(
            "SBML needs python-libsbml. Install it: pip install python-libsbml"
        ) from None
    text, _ = decode(read_bytes(path, limits.SBML_BYTES))
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^\s*<\?xml[^>]*>", "", text)
    _check_xml(text)
    document = libsbml.readSBMLFromString(text)
    for index in range(document.getNumUnknownPackages()):
        if document.getPackageRequired(document.getUnknownPackageURI(index)):
            raise unsupported(f"the SBML package '{document.getUnknownPackagePrefix(index)}'")
    # Antimony declares comp in many files that have no submodel.
    used = {
        e.getPackageName()
        for e in document.getListOfAllElements()
        if "port" not in e.getElementName().lower()
    }
    for package in (
        document.getPlugin(i).getPackageName() for i in range(document.getNumPlugins())
    ):
        if package not in _HARMLESS and (package != "comp" or package in used):
            raise unsupported(f"the SBML package '{package}'", "Export the model as plain SBML.")
    for error in map(document.getError, range(document.getNumErrors())):
        serious = error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR
        if serious and error.getErrorId() // 100 not in _NOTES_AND_ANNOTATIONS:
            raise InputError(
                f"not valid SBML, at line {error.getLine()}: {shorten(error.getShortMessage())}. "
                f"Correct the file."
            )
    model = document.getModel()
    if model is None:
        raise InputError("the file holds no SBML model. Check that it is the file you meant.")
    if any(rule.isAlgebraic() for rule in model.getListOfRules()):
        raise unsupported("algebraic rules", "Solve it for its variable, as an assignment rule.")
    if model.getNumConstraints():
        raise unsupported("constraints")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise unsupported(f"fast reactions, such as {reaction.getId()}")
        if not reaction.isSetKineticLaw() or not reaction.getKineticLaw().isSetMath():
            raise InputError(f"the reaction {reaction.getId()} has no kinetic law. Add one.")
    return document


def _check_xml(text: str) -> None:
    """Entities can name other files or expand without end, and SBML has no use for them."""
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
