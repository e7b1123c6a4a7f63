"""Options as they are written on the command line."""

import ast
import csv

from bayescop.errors import InputError


def split(text: str) -> list[str]:
    return [part.strip() for part in next(csv.reader([text]), [])]


def integers(text: str) -> list[int]:
    return list(map(int, split(text)))


def numbers(text: str) -> list[float]:
    return list(map(float, split(text)))


def tuples(text: str) -> list[list[str]]:
    """Read ``a:b,c``."""
    return [part.split(":") for part in split(text)]


def pairs(text: str) -> list[tuple[str, str]]:
    """Read ``a=b,b=c``."""
    found = [part.partition("=") for part in split(text)]
    if not all(key and value for key, _, value in found):
        raise InputError("write OUTCOME=VALUE for every entry, or for none")
    return [(key.strip(), value.strip()) for key, _, value in found]


def by_key(text: str) -> dict[str, str]:
    if len(dict(found := pairs(text))) < len(found):
        raise InputError("an outcome is named twice")
    return dict(found)


def one_or_by_key(text: str) -> str | dict[str, str]:
    return by_key(text) if "=" in text else text


def list_or_by_key(text: str) -> list[str] | dict[str, str]:
    return by_key(text) if "=" in text else split(text)


def list_or_lists_by_key(text: str) -> list[str] | dict[str, list[str]]:
    if "=" not in text:
        return split(text)
    found = pairs(text)
    return {key: [name for own, name in found if own == key] for key, _ in found}


def nested_tuples(text: str) -> object:
    """A single word stays as it is."""
    try:
        return text if text.isalpha() else ast.literal_eval(text.strip())
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError("write nested tuples, with names in quotes") from None
