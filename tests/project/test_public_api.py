"""A program written against the last release keeps working: the API only grows."""

import json
from pathlib import Path

import pytest

from tests.project import public_api

RELEASED = json.loads(Path(__file__).with_name("released_api.json").read_text())
# Searches stop after a fixed amount of work, and no longer after 20 s, unless a limit is given.
CHANGED_DEFAULTS = {("time_limit", "20.0")}


def breaks(released, current, path=()):
    """What the release had that is now missing or different, and parameters newly required."""
    where = " > ".join(path)
    if not isinstance(released, dict):
        is_excused = path[-1] == "default" and (path[-2], released) in CHANGED_DEFAULTS
        was_keyword_only = path[-1] == "position" and released is None
        if released != current and not is_excused and not was_keyword_only:
            yield f"{where} was {released}, and is {current}"
        return
    for key, value in released.items():
        if key in current:
            yield from breaks(value, current[key], (*path, key))
        else:
            yield f"{where} has lost {key}"
    if path and path[-1] == "parameters":
        for name in current.keys() - released.keys():
            if "default" not in current[name]:
                yield f"{where} now requires {name}"


def test_python_names_and_signatures():
    assert not list(breaks(RELEASED["python"], public_api.python_names()))


def test_command_flags():
    assert not list(breaks(RELEASED["commands"], public_api.command_flags()))


def test_json_keys(tmp_path):
    assert not list(breaks(RELEASED["json"], public_api.json_keys(tmp_path)))


@pytest.mark.parametrize(
    ("changed", "is_a_break"),
    [
        (lambda a, b=1, c=2, *, d=3: None, False),
        (lambda a, b=1, *, c: None, True),
        (lambda a, c=2, b=1: None, True),
        (lambda a, b=2: None, True),
        (lambda a, b: None, True),
        (lambda a, *, b=1: None, True),
        (lambda first, b=1: None, True),
    ],
)
def test_only_additions_pass(changed, is_a_break):
    released = public_api.describe_function(lambda a, b=1: None)
    assert any(breaks(released, public_api.describe_function(changed))) == is_a_break
