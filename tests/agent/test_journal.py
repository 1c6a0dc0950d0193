from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wsgram_service.agent.folder import Folder
from wsgram_service.agent.journal import Journal, Record, Segment

payloads = st.binary(max_size=30).map(lambda data: data.replace(b"\n", b" "))
records = st.lists(st.builds(Record, st.just(b"facts"), st.just(b"run"), st.just(b"job"), payloads), min_size=1)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    journal = Journal(Folder(str(tmp_path_factory.mktemp("journal"))))
    journal.begin(())
    path = Path(journal.segments()[-1].path)
    head = path.read_bytes()

    def write(records):
        """The segment's path, its bytes, and where its records begin."""
        path.write_bytes(head)
        for record in records:
            journal.append(record)
        journal.write()
        return path, path.read_bytes(), len(head)

    return write


@given(records, st.data())
def test_a_segment_cut_anywhere_gives_its_whole_records(written, records, data):
    path, text, start = written(records)
    cut = data.draw(st.integers(start, len(text)))
    path.write_bytes(text[:cut])
    segment = Segment(str(path))
    assert list(segment) == records[: text.count(b"\n", start, cut)]
    assert (segment.damaged, segment.size) == (False, text.rindex(b"\n", 0, cut) + 1)


@given(records, st.data())
def test_any_changed_byte_is_noticed_and_no_record_is_made_up(written, records, data):
    path, text, _ = written(records)
    changed = bytearray(text)
    changed[data.draw(st.integers(text.index(b"\n"), len(text) - 2))] ^= data.draw(st.integers(1, 255))
    path.write_bytes(changed)
    segment = Segment(str(path))
    assert set(segment) <= set(records)
    assert segment.damaged
