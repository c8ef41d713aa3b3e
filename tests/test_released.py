"""Programs keep working: no released name, parameter or flag may go.

`released.txt` lists them. At a release, ``python tests/test_released.py`` adds the new ones.
"""

import dataclasses
import inspect
from pathlib import Path
from unittest import mock

import typer

import bayesimpute as bi
from bayesimpute.cli import main

RELEASED = Path(__file__).with_name("released.txt")
# Results that users get from a call, and whose classes have no public name.
RETURNED = {
    "Diagnosis": lambda imp: imp.diagnose(),
    "Replication": lambda imp: imp.replicate(),
    "Inspection": lambda imp: bi.inspect(imp.data),
    "Estimates": lambda imp: bi.estimate(imp.data),
    "Imputations": lambda imp: imp,
    "Pooled": lambda imp: imp.mean("wage"),
    "Sensitivity": lambda imp: bi.sensitivity(imp.data, "wage", delta=[0, 1], m=2, seed=1),
}


def parameters(label, function):
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.name != "self" and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
            yield f"{label}({one.name})"
            if one.default is not one.empty:
                yield f"{label}({one.name}) is optional"
            if one.kind is not one.KEYWORD_ONLY:
                yield f"{label}({one.name}) is at {place}"


def members(label, thing):
    kind = thing if inspect.isclass(thing) else type(thing)
    for name in (name for name in dir(thing) if not name.startswith("_")):
        value = inspect.getattr_static(kind, name, None)
        if not inspect.isfunction(value):
            yield f"{label}.{name}"
        elif value.__module__.startswith("bayesimpute"):
            yield f"{label}.{name}"
            yield from parameters(f"{label}.{name}", value)


def names(label, module):
    for name in module.__all__:
        thing = getattr(module, name)
        yield f"{label}.{name}"
        if inspect.ismodule(thing):
            yield from names(f"{label}.{name}", thing)
        elif inspect.isfunction(thing) or dataclasses.is_dataclass(thing) or name == "Imputer":
            yield from parameters(f"{label}.{name}", thing)
        elif not issubclass(thing, Exception):
            yield from members(f"{label}.{name}", thing)


def flags():
    apps = []
    with mock.patch.object(typer.Typer, "__call__", lambda app, *_, **__: apps.append(app)):
        main([])
    group = typer.main.get_command(apps[0])
    for name, command in {"": group, **group.commands}.items():
        for option in command.params:
            yield from (
                f"bayesimpute {name} {flag}" for flag in option.opts + option.secondary_opts
            )


def surface():
    imp = bi.impute(bi.datasets.mroz()[["wage", "educ"]], m=2, seed=1)
    found = {*names("bi", bi), *flags()}
    for label, make in RETURNED.items():
        found.update(members(label, make(imp)))
    return found


def test_nothing_released_has_gone():
    assert not set(RELEASED.read_text(encoding="utf-8").splitlines()) - surface()


def test_the_first_manuals_protocol_still_imports():
    from bayesimpute.methods.base import Fill, Method, Sampler, options

    assert (Fill, Method, Sampler, options) == tuple(
        getattr(bi.extend, name) for name in ("Fill", "Method", "Sampler", "options")
    )


if __name__ == "__main__":
    kept = RELEASED.read_text(encoding="utf-8").splitlines() if RELEASED.exists() else []
    RELEASED.write_text("\n".join(sorted(surface().union(kept))) + "\n", encoding="utf-8")
