"""`help(name)` is enough: each public name has its parameters, and an example that is run."""

import dataclasses
import inspect
import re

import pytest

from flower_aircomp.base.specs import Named
from tools.site import reference

PUBLIC = {path: reference.resolve(path) for path in reference.public_paths()}
OVERRIDDEN = {path: reference.resolve(path) for path in reference.OVERRIDDEN}


def parameters_of(member):
    if inspect.isclass(member) and issubclass(member, Named):
        return list(member.model_fields)
    if inspect.isclass(member) and issubclass(member, Exception):
        return []
    names = inspect.signature(member).parameters
    if dataclasses.is_dataclass(member):
        names = [field.name for field in dataclasses.fields(member)]
    return [name for name in names if name not in ("self", "cls") and not name.startswith("_")]


def described_in(docstring):
    """The names that head an entry of a NumPy-style section."""
    sections = re.findall(r"(?ms)^(?:Parameters|Attributes)\n-+\n(.*?)(?=^\w+\n---|\Z)", docstring)
    heads = re.findall(r"(?m)^(\S[^:\n]*)", "\n".join(sections))
    return {name.strip("* ") for head in heads for name in head.split(",")}


@pytest.mark.parametrize("path", [*PUBLIC, *OVERRIDDEN])
def test_a_docstring_has_every_parameter_and_an_example(path):
    member = (PUBLIC | OVERRIDDEN)[path]
    docstring = inspect.cleandoc(member.__doc__ or "")
    assert set(parameters_of(member)) - described_in(docstring) == set()
    assert re.search(r"(?ms)^Examples\n-+\n.*^>>> ", docstring)


def test_every_abstract_method_counts_as_overridden():
    abstract = {
        getattr(member, name)
        for member in PUBLIC.values()
        for name in getattr(member, "__abstractmethods__", ())
    }
    assert set(filter(inspect.isfunction, abstract)) <= set(OVERRIDDEN.values())
