"""Every public function, class and method has a numpydoc docstring, with an example that runs."""

import doctest
import inspect

import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate
from released.record import public_names, signature_of

PUBLIC = {name: thing for name, thing in public_names() if callable(thing)}
# Sections are known and in order; there is a summary; each parameter and the result are described.
# Types are left to the annotations.
CHECKS = {"GL06", "GL07", "GL08", "SS01", "SS02", "SS03", "PR07", "PR08", "PR09", "RT01", "RT03"}


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name, tmp_path, monkeypatch):
    thing, text = PUBLIC[name], inspect.getdoc(PUBLIC[name]) or ""
    assert [error for error in validate(f"volsynth.{name}")["errors"] if error[0] in CHECKS] == []

    sections = NumpyDocString(text)
    entries = sections["Parameters"] + sections["Other Parameters"]
    described = {word.strip(" *") for entry in entries for word in entry.name.split(",")}
    # A class that users only receive describes its attributes instead.
    if described or not (inspect.isclass(thing) and sections["Attributes"]):
        assert described == set(signature_of(thing).parameters) - {"self"}

    # A method may leave the example to its class.
    test = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert test.examples or name.rpartition(".")[0] in PUBLIC
    monkeypatch.chdir(tmp_path)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(test).failed == 0
