"""Every public name has a complete numpydoc docstring, and its example prints what it says."""

import dataclasses
import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from test_public_interface import returned_objects

import hyptest as ht

OPTIONS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def is_ours(item):
    return item.__module__.partition(".")[0] == "hyptest"


def public_objects():
    """With the private bases and subclasses through which a public class gets members."""
    found = [getattr(ht, name) for name in ht.__all__]
    classes = filter(inspect.isclass, found)
    relatives = [other for one in classes for other in (*one.__mro__, *one.__subclasses__())]
    found += [other for other in relatives if is_ours(other) and (members(other) or fields(other))]
    return list(dict.fromkeys(found))


def fields(item):
    names = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
    return [name for name in names if name[0] != "_"]


def members(item):
    """The methods and properties that a class defines itself."""
    own = vars(item) if inspect.isclass(item) else {}
    names = [name for name in own if name[0] != "_" and name not in fields(item)]
    return {name: own[name] for name in names}


def docstring(item):
    return inspect.cleandoc(item.__doc__ or "")  # inspect.getdoc would take a base class's.


def section(item, title):
    parts = re.split(r"^(\w+)\n-+\n", docstring(item), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


def described(item, title):
    """The names in a section that have a description under them."""
    heads = re.findall(r"^(\S.*?)(?: : .*)?\n {4}\S", section(item, title), flags=re.MULTILINE)
    return {name.lstrip("*") for head in heads for name in head.split(", ")}


def parameters(item):
    """Users call no constructor but that of ChiBarSquare."""
    is_called = inspect.isfunction(item) or item is ht.ChiBarSquare
    return set(inspect.signature(item).parameters) - {"self"} if is_called else set()


def faults(item):
    example = section(item, "Examples")
    found = [f"parameter {name}" for name in sorted(parameters(item) ^ described(item, "Parameters"))]
    if not docstring(item):
        found.append("no docstring")
    if inspect.isfunction(item) and not described(item, "Returns"):
        found.append("no Returns")
    if not any(step.want for step in doctest.DocTestParser().get_examples(example)):
        found.append("no example with output")
    if inspect.isclass(item) and "__dataclass_fields__" in vars(item):
        shown = described(item, "Attributes") & set(re.findall(r"\.(\w+)", example))
        found += [f"attribute {name}" for name in fields(item) if name not in shown]
    return found


def run(item, name, namespace):
    """The names that the example leaves behind."""
    example = doctest.DocTestParser().get_doctest(docstring(item), namespace, name, None, None)
    report = []
    doctest.DocTestRunner(verbose=False, optionflags=OPTIONS).run(
        example, out=report.append, clear_globs=False
    )
    plt.close("all")
    assert not report, "".join(report)
    return example.globs


each_public_object = pytest.mark.parametrize("item", public_objects(), ids=lambda item: item.__name__)


@each_public_object
def test_docstrings_are_complete(item):
    documented = members(item) | ({item.__name__: item} if item.__name__ in ht.__all__ else {})
    assert {name: found for name, one in documented.items() if (found := faults(one))} == {}


@each_public_object
def test_examples_print_what_they_say(item, tmp_path, monkeypatch):
    """In an empty folder and namespace, as for a user. A member's example continues that of its class."""
    monkeypatch.chdir(tmp_path)
    with pd.option_context("display.width", 110, "display.max_columns", None):
        namespace = run(item, item.__name__, {})
        for name, member in members(item).items():
            run(member, f"{item.__name__}.{name}", namespace)


def test_returned_objects_have_no_other_members():
    checked = public_objects()
    for item in returned_objects().values():
        known = {
            name for one in checked if one in type(item).__mro__ for name in (*members(one), *fields(one))
        }
        assert {name for name in dir(item) if name[0] != "_"} <= known


def test_gaps_are_found():
    def bare():
        pass

    def outdated(fit, alpha):
        """Test.

        Parameters
        ----------
        fit, level : object
            The first is right.

        Returns
        -------
        None
            Nothing.

        Examples
        --------
        >>> outdated(None, 0.05)
        """

    assert faults(bare) == ["no docstring", "no Returns", "no example with output"]
    assert faults(outdated) == ["parameter alpha", "parameter level", "no example with output"]
