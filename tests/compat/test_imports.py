"""`tvss-ca import` beside a release's own."""

import json
import subprocess

import pytest

from support import tables

pytestmark = pytest.mark.compat

# As a script, the module would have its neighbours on the path.
RUN = "import runpy, sys; print(runpy.run_path(sys.argv[1])['rightly_read'](sys.argv[2]))"


@pytest.fixture(scope="module")
def read_today(tmp_path_factory):
    return set(tables.rightly_read(tmp_path_factory.mktemp("tables")))


def test_every_table_that_the_release_read_rightly_is_still_read_rightly(pythons, read_today, tmp_path):
    read_then = json.loads(subprocess.check_output([*pythons["old"], "-c", RUN, tables.__file__, tmp_path]))
    every = [text for _, text, _ in tables.tables()]
    assert len(every) / 3 < len(read_then) < len(read_today)
    assert [every[index] for index in read_then if index not in read_today] == []
