import uuid

import pytest

from grbsearch.core.errors import StorageError
from grbsearch.report import style
from grbsearch.report.gallery import Gallery, Plot
from grbsearch.storage.folder import Folder


@pytest.fixture(params=["local", "memory"])
def folder(request, tmp_path):
    return Folder(str(tmp_path) if request.param == "local" else f"memory://{uuid.uuid4().hex}")


def small():
    return style.new_figure("small", 0.5, 1.0)


def broken():
    raise ValueError("no data")


def draw(folder, inputs, prefix="5", **draws):
    warnings = []
    gallery = Gallery(folder, folder.write, warnings.append)
    pictures = gallery.group(prefix, inputs, lambda: [Plot(n, "", d) for n, d in draws.items()])
    gallery.remove_stale(["acf", "mass"])
    return pictures, warnings


def test_a_figure_that_fails_leaves_its_cause_and_no_old_file(folder):
    draw(folder, 1, acf=small, mass=small)
    (failed, good), warnings = draw(folder, 2, acf=broken, mass=small)
    assert failed.problem == "ValueError: no data"
    assert warnings == ["warning: 5_acf could not be drawn: ValueError: no data"]
    assert good.size == (style.DPI, style.DPI // 2)
    assert folder.names("figures") == ["figures/5_mass.pdf", "figures/5_mass.png"]
    assert not draw(folder, 2, acf=small, mass=small)[0][0].problem


def test_figures_are_drawn_again_only_if_results_or_files_changed(folder):
    first, _ = draw(folder, 1, acf=small)
    assert draw(folder, 1, acf=broken)[0] == first
    folder.write("figures/5_acf.pdf", b"cut sh")
    assert draw(folder, 1, acf=small)[0] == first
    assert folder.read("figures/5_acf.pdf").startswith(b"%PDF")
    assert draw(folder, 2, acf=broken)[0][0].problem


def test_an_earlier_runs_figures_go_and_the_users_own_stay(folder):
    draw(folder, 1, prefix="7", acf=small)
    folder.write("figures/7_acf_for_paper.png", b"mine")
    draw(folder, 1, mass=small)
    names = [name.removeprefix("figures/") for name in folder.names("figures")]
    assert names == ["5_mass.pdf", "5_mass.png", "7_acf_for_paper.png"]


def test_a_full_disk_is_an_error_and_not_a_missing_figure(folder):
    def write(name, content):
        raise StorageError("no space")

    with pytest.raises(StorageError):
        Gallery(folder, write, print).group("5", 1, lambda: [Plot("acf", "", small)])
