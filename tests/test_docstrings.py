"""Every public name has a complete docstring, and a return type that an editor can follow.

The public names are those in an ``__all__``, the classes of the results that they return, and the
members of both.
"""

import ast
import dataclasses
import functools
import inspect
import re
import sys

import pytest

import bayesimpute as bi
from bayesimpute._display import Displayed


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("bayesimpute")


def exported(module):
    for name in module.__all__:
        thing = getattr(module, name)
        yield from exported(thing) if inspect.ismodule(thing) else [thing]


EXPORTED = list(exported(bi))
PROTOCOL = list(exported(bi.extend))


def members(kind):
    """Its methods and properties. What a method overrides in the protocol is documented there."""
    inherited = {name for base in kind.__mro__[1:] if base in PROTOCOL for name in dir(base)}
    for name in set(dir(kind)) - inherited:
        member = inspect.getattr_static(kind, name)
        for wrapped in ("fget", "func", "__func__"):
            member = getattr(member, wrapped, member)
        if not name.startswith("_") and inspect.isfunction(member) and is_ours(member):
            yield name, member


def returned_classes(function):
    text = str(inspect.signature(function).return_annotation)
    known = vars(sys.modules[inspect.unwrap(function).__module__])
    found = (known.get(word) for word in re.findall(r"\w+", text))
    return [kind for kind in found if inspect.isclass(kind) and is_ours(kind)]


def public():
    """Each public thing, and whether it is called: a property, or a result's class, is not."""
    found, waiting = {}, list(EXPORTED)
    while waiting:
        if (thing := waiting.pop()) in found:
            continue
        if inspect.isfunction(thing):
            found[thing], functions = True, [thing]
        else:
            found[thing] = thing in EXPORTED and not issubclass(thing, Displayed | Exception)
            if dataclasses.is_dataclass(thing) and "Parameters" not in sections(thing.__doc__):
                found[thing] = found[thing] and thing not in PROTOCOL
            functions = dict(members(thing))
            for name, member in functions.items():
                static = inspect.getattr_static(thing, name)
                found[member] = not isinstance(static, property | functools.cached_property)
            functions = functions.values()
        # The protocol hands a method's author the package's own internals.
        if thing not in PROTOCOL:
            waiting += [kind for function in functions for kind in returned_classes(function)]
    return found


def sections(docstring):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(docstring) + "\n", flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def entries(section):
    """From each name to its type and its description."""
    pattern = r"^(\S.*?)(?: : (.*))?\n((?:(?: +.*)?\n)*)"
    return {
        name.strip("*\\"): (kind, text.strip())
        for names, kind, text in re.findall(pattern, section, flags=re.M)
        for name in names.split(", ")
    }


def states_default(kind, default):
    stated = re.search(r"\bdefault:? (.+)", kind)
    if stated is None:
        return "optional" in kind and (default in (None, (), "") or repr(default) == "<factory>")
    try:
        return ast.literal_eval(stated[1].strip("`")) == default
    except (ValueError, SyntaxError):
        return not isinstance(default, bool | int | float | str)


def parameter_faults(thing, documented):
    actual = dict(inspect.signature(thing).parameters)
    for name in ("self", "cls"):
        actual.pop(name, None)
    gathers = any(one.kind is one.VAR_KEYWORD for one in actual.values())
    for name in documented.keys() - actual.keys() if not gathers else ():
        yield f"{name} is documented, but is not a parameter"
    for name, parameter in actual.items():
        kind, text = documented.get(name, ("", ""))
        if not kind or not text:
            yield f"{name} needs a type and a description"
        elif parameter.default is parameter.empty:
            if parameter.kind is not parameter.VAR_KEYWORD and re.search("optional|default", kind):
                yield f"{name} has no default"
        elif not states_default(kind, parameter.default):
            yield f"{name} needs its default, {parameter.default!r}"


def faults(thing, is_called):
    if not thing.__doc__ or thing.__doc__.startswith(f"{thing.__name__}("):
        yield "there is no docstring"
        return
    parts = sections(thing.__doc__)
    if is_called:
        yield from parameter_faults(thing, entries(parts.get("Parameters", "")))
    elif dataclasses.is_dataclass(thing):
        attributes = entries(parts.get("Attributes", ""))
        for name in (field.name for field in dataclasses.fields(thing)):
            if not name.startswith("_") and not all(attributes.get(name, [""])):
                yield f"the attribute {name} needs a type and a description"
    if inspect.isfunction(thing):
        returns = inspect.signature(thing).return_annotation
        if returns is inspect.Signature.empty or str(returns) in ("Any", "typing.Any"):
            yield "the return type is not known"
        if is_called and returns not in (None, "None") and not parts.keys() & {"Returns", "Yields"}:
            yield "there is no Returns section"
    if (inspect.isclass(thing) or thing in EXPORTED) and ">>>" not in parts.get("Examples", ""):
        yield "there is no example"


def test_every_public_name_is_fully_documented():
    found = public()
    assert {"Diagnosis", "Crosstab.test", "rake"} <= {thing.__qualname__ for thing in found}
    wrong = sorted(
        f"{thing.__module__}.{thing.__qualname__}: {fault}"
        for thing, is_called in found.items()
        for fault in faults(thing, is_called)
    )
    assert not wrong, "\n".join(wrong)


@pytest.mark.parametrize(
    ("right", "wrong", "fault"),
    [
        ("default 0.95", "default 0.9", "ci_prob needs its default, 0.95"),
        ("float, default 0.95", "float, optional", "ci_prob needs its default, 0.95"),
        ("ci_prob : float, default 0.95", "ci_prob", "ci_prob needs a type and a description"),
        ("ci_prob :", "ci_prob, draws :", "draws is documented, but is not a parameter"),
        ("Returns", "Notes", "there is no Returns section"),
        (">>>", "", "there is no example"),
    ],
)
def test_a_spoilt_docstring_is_noticed(monkeypatch, right, wrong, fault):
    monkeypatch.setattr(bi.pool, "__doc__", bi.pool.__doc__.replace(right, wrong))
    assert list(faults(bi.pool, True)) == [fault]
