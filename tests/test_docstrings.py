import inspect
import re

import pytest

import emgvision


def public_callables():
    for name in emgvision.__all__:
        one = getattr(emgvision, name)
        yield name, one
        methods = inspect.getmembers(one, inspect.isroutine) if inspect.isclass(one) else []
        for method_name, method in methods:
            if not method_name.startswith("_") and getattr(method, "__module__", "").startswith("emgvision"):
                yield f"{name}.{method_name}", method


@pytest.mark.parametrize(("name", "one"), list(public_callables()), ids=dict(public_callables()))
def test_the_public_api_documents_each_argument(name, one):
    text = inspect.getdoc(one) or ""
    arguments = [] if one is emgvision.EmgvisionError else inspect.signature(one).parameters.keys() - {"self"}
    assert text
    assert [argument for argument in arguments if not re.search(rf"`{argument}`|^ +{argument}:", text, re.M)] == []
