import numpy as np
import pytest

from grbsearch.archive import imports
from grbsearch.archive.imports import import_files
from grbsearch.store.reader import Store
from tests.archive.small_archive import assert_same_curve, bfits, make_curve


def save(path, seed, header="start,stop,counts"):
    curve = make_curve(seed, 40, n_channels=1)
    path.parent.mkdir(exist_ok=True)
    table = np.column_stack([curve.start, curve.stop, curve.counts.T])
    np.savetxt(path, table, "%g", ",", header=header)
    return str(path)


@pytest.fixture
def files(tmp_path):
    return {number: save(tmp_path / f"{number}.csv", number) for number in range(1, 71)}


class Watched:
    """A map that tells which files were parsed, and gives its results out of order."""

    def __init__(self):
        self.batches = []

    def __call__(self, parse, batches):
        self.batches = list(batches)
        return map(parse, self.batches[::-1])

    @property
    def parsed(self):
        return [file.trigger for batch in self.batches for file in batch]


def test_only_what_has_changed_is_parsed_again(files, tmp_path, store, monkeypatch):
    watched, steps = Watched(), []
    assert import_files(files, store, lambda *step: steps.append(step), watched).downloaded == 70
    assert [len(batch) for batch in watched.batches] == [64, 6]
    assert steps == [(done, 70) for done in range(71)]

    save(tmp_path / "3.csv", 300)
    (tmp_path / "4.csv").unlink()
    summary = import_files(files, store, lambda *step: steps.append(step), watched)
    assert (watched.parsed, summary.downloaded, summary.failed) == ([3, 4], 1, 1)
    assert steps[71:] == steps[:71]
    for trigger, seed in ((2, 2), (3, 300), (70, 70)):
        curve = Store(store).load(trigger).curves["user"]
        assert_same_curve(curve, make_curve(seed, 40, n_channels=1))

    save(tmp_path / "4.csv", 4)
    monkeypatch.setattr(imports, "READER_VERSION", 0)
    summary = import_files(files, store, map_batches=watched)
    assert (len(watched.parsed), summary.downloaded, summary.ok) == (70, 1, 70)


def test_an_interrupted_import_keeps_its_finished_batches(files, store):
    def interrupted(parse, batches):
        yield parse(next(batches))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        import_files(files, store, map_batches=interrupted)
    watched = Watched()
    assert import_files(files, store, map_batches=watched).ok == 70
    assert watched.parsed == list(range(65, 71))


def test_bursts_are_named_after_their_files_and_assumptions_are_repeated(tmp_path, store):
    files = {
        1: save(tmp_path / "a" / "data.txt", 1, header=""),
        2: save(tmp_path / "b" / "data.txt", 2, header=""),
        3: save(tmp_path / "named.csv", 3, header="OBJECT = GRB950830\nstart,stop,counts"),
        4: save(tmp_path / "plain.csv", 4),
        5: str(tmp_path / "absent.csv"),
    }
    for _ in range(2):
        (warning,) = import_files(files, store).warnings
        assert warning.startswith("a/data.txt and 1 more: 'column 1' is taken for the bins' starts")
    names = [record.name for record in Store(store).records().values()]
    assert names == ["a/data.txt", "b/data.txt", "GRB 950830", "plain.csv", "absent.csv"]


def test_a_bursts_folder_is_one_burst(tmp_path, store):
    for source, seed in (("tte", 1), ("discsc", 2)):
        (tmp_path / "in").mkdir(exist_ok=True)
        (tmp_path / "in" / f"{source}_bfits_9.fits").write_bytes(
            bfits(make_curve(seed, 40), 9, DATATYPE=source.upper())
        )
    assert [import_files({5: str(tmp_path / "in")}, store).downloaded for _ in range(2)] == [1, 0]
    burst = Store(store).load(5)
    assert (burst.instrument, sorted(burst.curves)) == ("batse", ["discsc", "tte"])
