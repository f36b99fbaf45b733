import errno
import os
import stat
from contextlib import nullcontext
from pathlib import Path

import pytest

from beamseek import InputError
from beamseek.files.atomic import exclusively, replacing

fcntl = pytest.importorskip("fcntl")


def test_saving_through_a_link_keeps_the_link_and_the_mode(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    target, link = tmp_path / "elsewhere" / "state", tmp_path / "link"
    link.symlink_to("elsewhere/state")
    for content, mode in ((b"made", 0o600), (b"private", 0o664), (b"shared", 0o644)):
        before = target.stat().st_mode if target.exists() else None
        with replacing(link) as stream:
            stream.write(content)
        assert link.is_symlink()
        assert target.read_bytes() == content
        assert before in (None, target.stat().st_mode)
        target.chmod(mode)
    assert stat.S_IMODE(target.stat().st_mode) == 0o644
    assert [path.name for path in target.parent.iterdir()] == ["state"]


def test_a_loop_of_links_is_an_error_and_stays(tmp_path):
    link = tmp_path / "link"
    link.symlink_to("link")
    with pytest.raises(OSError, match="link"), replacing(link):
        pass
    assert link.is_symlink()


def assert_excludes(lock):
    with (
        exclusively(lock, "first"),
        pytest.raises(InputError, match="second; wait"),
        exclusively(lock, "second"),
    ):
        pass


def test_another_user_s_lock_file_still_keeps_two_runs_apart(tmp_path, monkeypatch):
    assert_excludes(tmp_path / "lock")
    plain_open = os.open

    def read_only(path, flags, *mode):
        if flags & os.O_RDWR:
            raise PermissionError(errno.EACCES, "Permission denied")
        return plain_open(path, flags, *mode)

    monkeypatch.setattr(os, "open", read_only)
    assert_excludes(tmp_path / "lock")


@pytest.mark.parametrize(
    ("module", "name", "code"),
    [(fcntl, "flock", errno.ENOLCK), (fcntl, "flock", errno.ENOSYS), (os, "open", errno.EACCES)],
)
def test_work_goes_on_where_there_can_be_no_lock(tmp_path, monkeypatch, module, name, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(module, name, refuse)
    with exclusively(tmp_path / "lock", "in use"), replacing(tmp_path / "state") as stream:
        stream.write(b"saved")
    assert (tmp_path / "state").read_bytes() == b"saved"


def test_on_nfs_a_reader_and_the_owner_of_a_lock_exclude_each_other(tmp_path, monkeypatch):
    plain_open, plain_flock, may_write = os.open, fcntl.flock, [True]

    def as_the_user(path, flags, *mode):
        if flags & os.O_RDWR and not may_write[0]:
            raise PermissionError(errno.EACCES, "Permission denied")
        return plain_open(path, flags, *mode)

    def as_on_nfs(descriptor, operation):
        if operation & fcntl.LOCK_EX and not fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_RDWR:
            raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        plain_flock(descriptor, operation)

    monkeypatch.setattr(os, "open", as_the_user)
    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    for _ in ("the owner first", "the reader first"):
        with exclusively(tmp_path / "lock", "first"):
            may_write[0] = not may_write[0]
            with (
                pytest.raises(InputError, match="second"),
                exclusively(tmp_path / "lock", "second"),
            ):
                pass


@pytest.mark.parametrize(("refusals", "content"), [(3, b"new"), (99, b"old")])
def test_a_file_that_is_open_elsewhere_is_tried_again(tmp_path, monkeypatch, refusals, content):
    plain_replace, left = Path.replace, iter(range(refusals))

    def as_on_windows(draft, target):
        if next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return plain_replace(draft, target)

    (tmp_path / "state").write_bytes(b"old")
    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    outcome = pytest.raises(PermissionError) if content == b"old" else nullcontext()
    with outcome, replacing(tmp_path / "state") as stream:
        stream.write(b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]
