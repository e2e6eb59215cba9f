import io
import zipfile
from functools import cache

import pytest

import harness


@pytest.fixture(scope="session")
def public(data_dir):
    """Loads a public dataset, once for all tests."""
    return cache(lambda spec: harness.load_dataset(spec, data_dir=data_dir))


@pytest.fixture
def zipped():
    """The bytes of a zip of {name: bytes}."""

    def pack(files):
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, content in files.items():
                archive.writestr(name, content)
        return buffer.getvalue()

    return pack
