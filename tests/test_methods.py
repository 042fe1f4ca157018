import subprocess
import sys
from pathlib import Path

import pytest

import grbsearch
from grbsearch.core import methods
from grbsearch.core.methods import USES, VERSIONS, version_of

PACKAGE = Path(grbsearch.__file__).parent
COMBINE = ("grbsearch.fit.combine", "grbsearch.fit.comparison")


def imported_methods(package):
    sources = "".join(file.read_text() for file in (PACKAGE / package).rglob("*.py"))
    used = {name for name in VERSIONS if f"from grbsearch.{name}" in sources}
    if package != "fit" and any(f"from {module} " in sources for module in COMBINE):
        used.add("combine")
    return used - {package}


@pytest.mark.parametrize("method", [name for name in VERSIONS if name != "combine"])
def test_a_method_goes_stale_with_every_method_that_it_imports(method, monkeypatch):
    assert imported_methods(method) <= USES.get(method, set())
    for used in (method, *USES.get(method, ())):
        assert USES.get(used, set()) <= USES.get(method, set())
        before = version_of(method)
        monkeypatch.setitem(methods.VERSIONS, used, VERSIONS[used] + 1)
        assert version_of(method) > before


def test_help_imports_no_science():
    code = "import sys, grbsearch.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "astropy", "ray", "pydantic"} & set(loaded)
