import json

import pytest

from dayahead.daemon.status import METRICS_FILE, STATUS_FILE, offline_status, write_status_files
from tests.support.sites import make_site

SITE = make_site()


@pytest.mark.parametrize("reason", ["", "ä" * 5000])
def test_a_routine_status_is_whole_in_the_same_file_and_any_other_in_a_new_one(tmp_path, reason):
    path, status = tmp_path / STATUS_FILE, offline_status(SITE) | {"reason": reason}
    write_status_files(status | {"reason": "of middling length"}, SITE, tmp_path)
    with path.open() as held:
        assert write_status_files(status, SITE, tmp_path, routine=True) == {}
        assert json.load(held) == status
        write_status_files(offline_status(SITE), SITE, tmp_path)
        held.seek(0)
        assert json.load(held) == status
    assert json.loads(path.read_text()) == offline_status(SITE)


def test_a_routine_status_brings_back_files_that_were_removed(tmp_path):
    assert write_status_files(offline_status(SITE), SITE, tmp_path, routine=True) == {}
    assert {path.name for path in tmp_path.iterdir()} == {STATUS_FILE, METRICS_FILE}
