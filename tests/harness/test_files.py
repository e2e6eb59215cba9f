import errno

import pytest

from harness.files import replacing, write_atomically


def test_a_write_that_fails_keeps_the_old_file_and_names_it(tmp_path):
    path = tmp_path / "new folder" / "result.txt"
    write_atomically(path, b"old")
    with pytest.raises(OSError, match=r"result\.txt"), replacing(path) as temporary:
        temporary.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "full")
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]
