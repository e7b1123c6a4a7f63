import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

import bayescop as bc
from bayescop.atomic import replacing


def write_then_fail(path):
    with replacing(path) as temporary:
        temporary.write_text("half")
        raise OSError("disk full")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "result"
    path.write_text("old")
    with pytest.raises(OSError, match="disk full"):
        write_then_fail(path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_saving_keeps_a_files_mode_and_writes_through_a_link(saved_fit, tmp_path):
    (target := tmp_path / "private.nc").touch(0o600)
    (link := tmp_path / "link.nc").symlink_to(target)
    saved_fit.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    assert bc.load(target).summary().equals(saved_fit.summary())


def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(pipe.read_text)
        with replacing(pipe) as temporary:
            temporary.write_text("whole")
        assert received.result() == "whole"
    assert pipe.is_fifo()


def test_a_tilde_is_the_home_folder(saved_fit, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(home := tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    assert saved_fit.save("~/fit.nc") == home / "fit.nc"
    bc.load("~/fit.nc").data.to_csv(home / "data.csv", index=False)
    assert bc.read_table("~/data.csv").shape == saved_fit.data.shape
    draws = {"x": list(range(39))}
    bc.calibrate(lambda rng: ({"x": 1}, None), lambda *_: draws, 2, executor=1, folder="~/runs")
    assert len(list((home / "runs").iterdir())) == 3
    assert list(tmp_path.iterdir()) == [home]
