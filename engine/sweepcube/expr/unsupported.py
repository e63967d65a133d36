"""Kinds of model that sweepcube does not solve, known by the words that people use for them."""

import re

NO_DELAYS = (
    "delays are not supported. A chain of states approximates a delay d: each follows the one "
    "before it, as z' = (y - z) * n / d for n of them."
)
_OTHER_OPERATOR = "operator is not supported: `order` always means Caputo's, with its power law."
_REFUSALS = {
    r"delays?|lag|lagvalue": NO_DELAYS,
    r"(white_?)?noise|diffusion|stochastic|sde|wiener|brownian|"
    r"dw(_?[t\d]+)?|rand(n|om)?|r?norm(al)?": (
        "noise is not supported: every run is deterministic. For an uncertain parameter, give it "
        "a distribution under [vary]; for a known disturbance, use [series]."
    ),
    r"(caputo[\W_]*)?fabrizio|cfc?": f"the Caputo-Fabrizio {_OTHER_OPERATOR}",
    r"atangana([\W_]*baleanu)?([\W_]*caputo)?|abc": f"the Atangana-Baleanu {_OTHER_OPERATOR}",
    r"fractal([\W_]*(fractional|dimension|order))?": (
        "a fractal dimension has no key. With the power-law kernel, multiply each equation by "
        "d * max(t, 1e-30)**(d - 1), where d is that dimension."
    ),
}


def refusal_of(*words: object) -> str:
    """Why what one of these words asks for cannot be had; empty if they name no such thing."""
    texts = [word.strip().lower() for word in words if isinstance(word, str)]
    found = (why for text in texts for kind, why in _REFUSALS.items() if re.fullmatch(kind, text))
    return next(found, "")
