"""Every public name says what it takes and gives, with an example that runs."""

import doctest
import inspect
import random
import re

import pytest
import simpy

import tieline
from tieline import methods, network
from tieline.agents.methods.catalogue import METHODS

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (tieline, methods, network)
    for name in module.__all__
    if name not in ("methods", "network")
}


def undescribed(value):
    """The parameters that its docstring does not name."""
    if inspect.isclass(value) and issubclass(value, Exception):
        return []
    names = [name for name in inspect.signature(value).parameters if name != "self"]
    return [
        name for name in names if not re.search(rf"^\s+{name}: |`{name}`", inspect.getdoc(value) or "", re.MULTILINE)
    ]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_arguments_and_the_result_are_described(name):
    value = PUBLIC[name]
    assert undescribed(value) == []
    if inspect.isfunction(value):
        assert "Returns:" in value.__doc__
    for member, method in inspect.getmembers(value, callable) if inspect.isclass(value) else ():
        is_ours = inspect.isroutine(method) and (getattr(method, "__module__", None) or "").startswith("tieline")
        if is_ours and not member.startswith("_"):
            assert (member, bool(inspect.getdoc(method)), undescribed(method)) == (member, True, [])


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"tieline": tieline, "network": network, "random": random, "simpy": simpy, "__name__": "example"}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("name", METHODS)
def test_a_bundled_method_gives_its_source(name):
    assert "Source: " in METHODS[name].__doc__
