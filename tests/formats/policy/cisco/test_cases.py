"""The Cisco-style files that were once misread, each with the outcome that it must have."""

import csv

import pytest

from p4prism import InputError, load_policy
from tests.formats.test_cisco import permits
from tests.support.paths import DATA

CASES = DATA / "cases/acl"
ROWS = [
    row
    for row in csv.DictReader((CASES / "expected.tsv").read_text().splitlines(), delimiter="\t")
    if row["file"].endswith((".acl", ".cfg", ".txt"))
]
# Of the files that may be either read or refused, this one is refused.
REFUSED = {"wrapped-line.cfg"}


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_outcome(row):
    if row["must"] == "refuse" or row["file"] in REFUSED:
        with pytest.raises(InputError, match=rf"{row['file']}:\d+: "):
            load_policy(CASES / row["file"])
    else:
        assert permits(load_policy(CASES / row["file"]), row["packet"]) == (
            row["verdict"] == "pass"
        )


def test_a_global_list_runs_after_the_interfaces():
    policy = load_policy(CASES / "asa-global.cfg", acl=["IN", "GLOBAL"])
    assert permits(policy, "tcp 198.51.100.7:4000 192.0.2.10:443")
    assert permits(policy, "udp 198.51.100.7:4000 192.0.2.10:53")
    assert not permits(policy, "tcp 198.51.100.7:4000 192.0.2.10:80")
