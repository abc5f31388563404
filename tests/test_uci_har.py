import hashlib
import io
import shutil
import zipfile

import numpy as np
import pytest
from support.commands import gaitway

from gaitway.core.errors import GaitwayError
from gaitway.ingest.catalog import load_data
from gaitway.ingest.dataset import cut_windows
from gaitway.ingest.options import DataOptions
from gaitway.ingest.sets import download, uci_har


@pytest.fixture
def folder(tmp_path):
    """Made-up numbers in the published layout. Sample t of channel c in window w is 1000 c + 64 w + t."""
    for part, people in (("train", [1, 1, 3, 5]), ("test", [2, 2, 2, 4])):
        signals = tmp_path / "data" / "UCI HAR Dataset" / part / "Inertial Signals"
        signals.mkdir(parents=True)
        np.savetxt(signals.parent / f"subject_{part}.txt", people, "%d")
        np.savetxt(signals.parent / f"y_{part}.txt", [1, 1, 6, 2], "%d", newline="\r\n")
        for index, channel in enumerate(uci_har.CHANNELS):
            np.savetxt(
                signals / f"{channel.name}_{part}.txt", 1000 * index + 64 * np.arange(4)[:, None] + np.arange(128)
            )
    return tmp_path / "data"


def nested_zip(folder):
    outer = io.BytesIO()
    with zipfile.ZipFile(outer, "w") as archive:
        archive.write(shutil.make_archive(str(folder.parent / "inner"), "zip", folder), "UCI HAR Dataset.zip")
    (folder.parent / "official.zip").write_bytes(outer.getvalue())
    return folder.parent / "official.zip"


@pytest.mark.parametrize("form", ["folder", "zip", "xztar", "nested"])
def test_every_form_gives_the_published_windows(folder, form):
    source = {"folder": lambda: folder, "nested": lambda: nested_zip(folder)}.get(
        form, lambda: folder.parent / shutil.make_archive(str(folder.parent / "set"), form, folder)
    )()
    dataset, split = load_data(DataOptions(data="uci-har", source=source))
    test = cut_windows(dataset, split.test)
    assert (split.test, test.labels.tolist()) == (("2", "4"), [0, 0, 5, 1])
    assert test.array()[1, 5].tolist() == [1000 * channel + 69 for channel in range(9)]


@pytest.mark.parametrize("form", ["zip", "xztar", "tar"])
def test_a_truncated_archive_exits_2(folder, form, tmp_path):
    archive = tmp_path / shutil.make_archive(str(tmp_path / "set"), form, folder)
    archive.write_bytes(archive.read_bytes()[: archive.stat().st_size // 2])
    outcome = gaitway("train", "--data", "uci-har", "--source", archive, "--out", tmp_path / "run")
    assert (outcome.status, archive.name in outcome.err) == (2, True)
    assert not (tmp_path / "run").exists()


def test_a_download_is_cached_only_when_whole(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("GAITWAY_CACHE", str(tmp_path / "cache"))
    archive = nested_zip(folder)
    whole = archive.read_bytes()
    archive.write_bytes(whole[:-100])
    with pytest.raises(GaitwayError, match="--source"):
        download.cached_archive(archive.as_uri(), "set.zip")
    assert not list((tmp_path / "cache").iterdir())
    archive.write_bytes(whole)
    with pytest.raises(GaitwayError, match="checksum"):
        download.cached_archive(archive.as_uri(), "set.zip", hashlib.sha256(b"another archive").hexdigest())
    assert not list((tmp_path / "cache").iterdir())
    download.cached_archive(archive.as_uri(), "set.zip", hashlib.sha256(whole).hexdigest())
    archive.unlink()
    assert download.cached_archive(archive.as_uri(), "set.zip").read_bytes() == whole


@pytest.mark.slow
def test_the_real_set_has_its_official_split(real_data):
    dataset, split = load_data(DataOptions(data="uci-har", source=real_data / "uci_har" / "uci_har.tar.xz"))
    assert split.test == ("2", "4", "9", "10", "12", "13", "18", "20", "24")
    assert np.bincount(cut_windows(dataset, split.test).labels).tolist() == [496, 471, 420, 491, 532, 537]
    assert len(cut_windows(dataset, split.train + split.validation)) == 7352
