import doctest
import importlib
import pkgutil

import pytest

PACKAGES = [f"rakeloc.{name}" for name in ("phy", "channel", "positioning", "bench")]


@pytest.mark.parametrize("name", PACKAGES)
def test_every_public_name_loads_and_is_explained(name):
    package = importlib.import_module(name)
    public = [getattr(package, one) for one in package.__all__]
    assert [one for one in public if callable(one) and not one.__doc__] == []


@pytest.mark.parametrize("name", PACKAGES)
def test_the_examples_in_docstrings_hold(name):
    found = pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}.")
    results = [doctest.testmod(importlib.import_module(module.name)) for module in found]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 0
