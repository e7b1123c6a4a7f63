"""From a name and keywords, as ``bc.fit`` and the command take them, to the objects of `models`."""

from collections.abc import Mapping
from typing import Any

from bayescop.errors import InputError, check_choice
from bayescop.margins.empirical import PARAMETRIC
from bayescop.models import MODELS, Dynamics, Family, MarginModel, Model, ParametricMargins
from bayescop.models.base.options import Named, about, is_built_in, kinds_of


def every_keyword() -> list[str]:
    """Return those of this package's models, which are also the command's flags."""
    own = (key for kind in filter(is_built_in, MODELS.values()) for key in kind.keywords())
    return [*dict.fromkeys(own), "dynamics"]


def copula_names() -> list[str]:
    """Return those that ``copula=`` takes, beside the families'."""
    return [name for name, kind in kinds_of(Model).items() if kind.has_own_name]


def _made(kind: Any, given: dict[str, Any], *arguments: Any) -> Any:
    """Return an object of this kind, and take its keywords out of those `given`."""
    own = {field.name: given.pop(key) for key, field in kind.keywords().items() if key in given}
    return kind(*arguments, **own)


def _as_it_is(named: Named, given: Mapping[str, Any]) -> Any:
    for keyword, field in named.keywords().items():
        if keyword in given:
            kind = type(named).__name__
            raise InputError(
                f"{keyword} is an option of the {kind} that was given, so write it there: "
                f"{kind}({field.name}=...)"
            )
    if isinstance(named, Dynamics):
        if "dynamics" in given:
            raise InputError(f"dynamics is given twice: the model is a {type(named).__name__}")
        _as_it_is(named.copula, given)
    return named


def _copula(copula: Any, given: dict[str, Any]) -> Model:
    if isinstance(copula, Model):
        return _as_it_is(copula, given)
    if not isinstance(copula, str):
        raise InputError(
            f"copula must be a name, or a model such as bc.models.HAC(), not {copula!r}"
        )
    if copula in copula_names():
        return _made(MODELS[copula], given)
    return _made(Family, given, copula)


def _margins(margins: Any, given: dict[str, Any]) -> MarginModel:
    if isinstance(margins, MarginModel):
        return _as_it_is(margins, given)
    if isinstance(margins, str) and margins != PARAMETRIC and margins in kinds_of(MarginModel):
        return _made(MODELS[margins], given)
    return _made(ParametricMargins, given, margins)


def _refusal(keyword: str, model: Model) -> str:
    """Say where a keyword belongs that nothing took."""
    owners = [kind for kind in MODELS.values() if keyword in kind.keywords()]
    copulas = [kind.name for kind in owners if kind.name in copula_names()]
    if ParametricMargins in owners and PARAMETRIC not in model.supports.margins:
        if not copulas:
            return f"{keyword} is not an option of copula={model.label!r}"
    elif texts := [text for x in owners if (text := about(x.keywords()[keyword]).elsewhere)]:
        return texts[0].format(keyword)
    if not copulas:
        return f"there is no option {keyword!r} for a copula"
    listed = " and ".join(f'"{name}"' for name in copulas)
    return f"{keyword} is one of the options of copula={listed}, not of {model.label!r}"


def _given(keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {keyword: value for keyword, value in keywords.items() if value is not None}


def static_model(copula: Any, keywords: Mapping[str, Any]) -> Model:
    """Return a copula's model, which must take all the `keywords`."""
    model = _copula(copula, given := _given(keywords))
    if given:
        raise InputError(_refusal(next(iter(given)), model))
    return model


def from_keywords(
    copula: Any, margins: Any, keywords: Mapping[str, Any]
) -> tuple[Model, MarginModel]:
    """A keyword goes to the model if that has the option, and else to the margins."""
    model = static = _copula(copula, given := _given(keywords))
    if "dynamics" in given:
        check_choice("dynamics", name := given.pop("dynamics"), kinds_of(Dynamics))
        model = _made(MODELS[name], given, static)
    treatment = _margins(margins, given)
    if given:
        raise InputError(_refusal(next(iter(given)), static))
    model.supported.check_margins(static.label, treatment.name, treatment.refusal)
    return model, treatment
