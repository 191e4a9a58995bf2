"""The reference is whole: every public argument and config key is explained."""

import inspect
import re
from importlib import import_module

import pytest

from recon.cli.help import METHOD_FAMILIES
from recon.models.config import choices
from tools import config_reference
from tools.build_site import public_packages


def unexplained(thing):
    explained = re.findall(r"^ +\**(\w+): ", inspect.cleandoc(thing.__doc__ or ""), re.MULTILINE)
    return [name for name in inspect.signature(thing).parameters if name not in (*explained, "self", "args", "kwargs")]


@pytest.mark.parametrize("package", public_packages())
def test_every_public_name_explains_its_arguments(package):
    module, gaps = import_module(package), {}
    for name in module.__all__:
        thing = getattr(module, name)
        assert thing.__doc__ and not thing.__doc__.startswith(f"{name}("), name
        is_record = inspect.isclass(thing) and issubclass(thing, tuple | str)
        if callable(thing) and not is_record and not inspect.isabstract(thing):
            gaps[name] = unexplained(thing)
    assert {name: missing for name, missing in gaps.items() if missing} == {}


@pytest.mark.slow
def test_the_page_of_keys_is_current_and_explains_each():
    page = config_reference.page()
    assert config_reference.UNKNOWN not in page
    assert page == config_reference.PAGE.read_text("utf-8"), "Run `make docs`."


def test_the_help_puts_each_method_in_one_family():
    assert sorted(" ".join(METHOD_FAMILIES.values()).split()) == choices("method")
