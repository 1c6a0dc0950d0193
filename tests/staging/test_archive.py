"""The tar stream between a user's machine and a workspace."""

import io
import os
import tarfile
import tempfile
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.file_servers import contents, lay_out
from wsgram.workspace.archive import ArchiveError, TruncatedError
from wsgram.workspace.packer import Packer
from wsgram.workspace.unpacker import unpack

NAMES = st.binary(min_size=1, max_size=200).filter(lambda name: not set(name) & set(b"/\0") and name.strip(b"."))


def packed(folder):
    packing = Packer({"": str(folder)}, [str(folder)])
    stream = b"".join(packing.chunks())
    assert len(stream) == packing.size
    return stream


def foreign(*members):
    """A stream from another program. Each member is a name, a type and a link's target."""
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, kind, target in members:
            info = tarfile.TarInfo(name)
            info.type, info.linkname, info.mode = kind, target, 0o6755
            archive.addfile(info)
    return io.BytesIO(stream.getvalue()).read


@given(st.dictionaries(NAMES, st.binary() | st.sampled_from([b"x" * 512, b"y" * (2**20 + 1)]), max_size=3))
def test_any_name_and_content_come_back(files):
    with tempfile.TemporaryDirectory() as here, tempfile.TemporaryDirectory() as there:
        for name, data in files.items():
            Path(here, os.fsdecode(name)).write_bytes(data)
        written = unpack(io.BytesIO(packed(here)).read, Path(there)).files
        assert {os.fsencode(path.name): path.read_bytes() for path in written} == files
        assert len(os.listdir(there)) == len(files)


def test_folders_links_modes_and_times(tmp_path):
    here = lay_out(tmp_path / "here", {"bin/tool": "1", "empty/": "", "lib": "->bin", "dangling": "->later"})
    (here / "absolute").symlink_to(here / "bin/tool")
    (here / "bin/tool").chmod(0o4751)
    os.utime(here / "bin/tool", (1e9, 1e9))
    unpack(io.BytesIO(packed(here)).read, tmp_path / "there")
    assert contents(tmp_path / "there") == contents(here) | {"absolute": "->bin/tool"}
    facts = (tmp_path / "there/bin/tool").stat()
    assert (facts.st_mode & 0o7777, facts.st_mtime) == (0o751, 1e9)
    with tarfile.open(fileobj=io.BytesIO(packed(here))) as archive:
        assert archive.extractfile("bin/tool").read() == b"1"


def test_what_cannot_travel_is_named_to_the_receiver(tmp_path):
    lay_out(tmp_path, {"outside": "secret", "here/a": "1", "here/out": "->../outside", "here/up": "->.."})
    os.mkfifo(tmp_path / "here/pipe")
    result = unpack(io.BytesIO(packed(tmp_path / "here")).read, tmp_path / "there")
    assert contents(tmp_path / "there") == {"a": "1"}
    assert [line.partition(":")[0] for line in result.omitted] == ["'out'", "'pipe'", "'up'"]


def test_a_stream_cut_anywhere_is_an_error_and_leaves_whole_files(tmp_path):
    new, old = {"a": "x" * 512, "ü": "y" * 700}, {"a": "old", "ü": "old"}
    stream = packed(lay_out(tmp_path / "here", new))
    for length in (1, 600, *range(0, len(stream) - 512, 256)):
        there = lay_out(tmp_path / str(length), old)
        with pytest.raises(TruncatedError):
            unpack(io.BytesIO(stream[:length]).read, there)
        assert contents(there) in (old, {"a": new["a"], "ü": "old"}, new)


@given(st.integers(0, 2047), st.integers(0, 255))
def test_a_damaged_stream_is_an_archive_error_at_worst(position, value):
    with tempfile.TemporaryDirectory() as folder:
        stream = bytearray(packed(lay_out(Path(folder, "here"), {"ü": "1"})))
        stream[position] = value
        try:
            assert len(unpack(io.BytesIO(stream).read, Path(folder, "there")).files) == 1
        except ArchiveError:
            assert contents(Path(folder, "there")) == {}


@pytest.mark.parametrize(
    "members",
    [
        [("../outside/x", tarfile.REGTYPE, "")],
        [("{outside}/x", tarfile.REGTYPE, "")],
        [("old/x", tarfile.REGTYPE, "")],
        [("old/x", tarfile.DIRTYPE, "")],
        [("old/x", tarfile.SYMTYPE, ".")],
        [("new", tarfile.SYMTYPE, "../outside")],
        [("new", tarfile.SYMTYPE, "{outside}")],
        [("new", tarfile.SYMTYPE, "old/kept")],
        [("new", tarfile.SYMTYPE, "dot/old"), ("dot", tarfile.SYMTYPE, ".")],
        [("dot", tarfile.SYMTYPE, "."), ("dot/new", tarfile.SYMTYPE, "..")],
        [("new", tarfile.LNKTYPE, "../outside/kept")],
        [("new", tarfile.FIFOTYPE, "")],
    ],
)
def test_nothing_leaves_the_folder(tmp_path, members):
    lay_out(tmp_path, {"outside/kept": "1", "there/old": "->../outside"})
    outside = tmp_path / "outside"
    members = [(name.format(outside=outside), kind, target.format(outside=outside)) for name, kind, target in members]
    with pytest.raises(ArchiveError):
        unpack(foreign(*members), tmp_path / "there")
    assert contents(outside) == {"kept": "1"}
    assert contents(tmp_path / "there").keys() <= {"old", "dot"}


def test_a_link_in_a_files_place_is_replaced_and_setuid_is_dropped(tmp_path):
    lay_out(tmp_path, {"outside": "1", "there/a": "->../outside"})
    unpack(foreign(("./a", tarfile.REGTYPE, "")), tmp_path / "there")
    assert contents(tmp_path) == {"outside": "1", "there/a": ""}
    assert (tmp_path / "there/a").stat().st_mode & 0o7777 == 0o755


def test_only_what_was_asked_for_is_taken(tmp_path):
    with pytest.raises(ArchiveError, match="'outer' was sent but not asked for"):
        unpack(foreign(("out/a", tarfile.REGTYPE, ""), ("outer", tarfile.REGTYPE, "")), tmp_path, ["out"])
    assert contents(tmp_path) == {"out/a": ""}


def test_a_file_that_shrinks_is_an_error(tmp_path):
    packing = Packer({"": str(lay_out(tmp_path, {"a": "12"}))}, [str(tmp_path)])
    os.truncate(tmp_path / "a", 1)
    with pytest.raises(ArchiveError, match="changed while"):
        list(packing.chunks())


def test_memory_does_not_grow_with_the_file(tmp_path):
    os.truncate(lay_out(tmp_path, {"big": ""}) / "big", 2**26)
    with tempfile.TemporaryFile() as stream:
        tracemalloc.start()
        try:
            stream.writelines(Packer({"": str(tmp_path)}, [str(tmp_path)]).chunks())
            stream.seek(0)
            unpack(stream.read, tmp_path / "there")
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert (tmp_path / "there/big").stat().st_size == 2**26
    assert peak < 2**23
