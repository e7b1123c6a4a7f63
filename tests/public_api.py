"""The public names with their arguments, and the command's flags, as plain data."""

import inspect

import pymc as pm

import bayescop as bc
from bayescop.cli.flags import parser


def arguments(function):
    """Return each one's name, its kind, and its default if it has one."""
    found = []
    for parameter in inspect.signature(function).parameters.values():
        text = getattr(parameter.default, "__name__", repr(parameter.default))
        default = [] if parameter.default is parameter.empty else [text]
        found.append([parameter.name, parameter.kind.name, *default])
    return found


def _members(name, kind):
    if issubclass(kind, pm.Distribution):
        own = ["dist"]
    else:
        ours = [base for base in kind.__mro__ if base.__module__.startswith("bayescop")]
        own = [x for base in ours for x in vars(base) if x == "__init__" or x[0] != "_"]
        own += getattr(kind, "__dataclass_fields__", ())
    for member in dict.fromkeys(own):
        item = getattr(kind, member, None)
        is_ours = inspect.isroutine(item) and (item.__module__ or "").startswith("bayescop")
        yield f"{name}.{member}", arguments(item) if is_ours else []


def _names():
    public = {name: getattr(bc, name) for name in bc.__all__}
    public |= {f"stats.{name}": getattr(bc.stats, name) for name in bc.stats.__all__}
    for name, item in public.items():
        yield name, arguments(item) if inspect.isfunction(item) else []
        if inspect.isclass(item):
            yield from _members(name, item)


def _flags():
    (commands,) = parser()._subparsers._group_actions
    for command, own in commands.choices.items():
        for action in own._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"{command} {flag}", [action.dest, action.nargs, action.required]


def snapshot():
    return {"names": dict(_names()), "flags": dict(_flags())}
