"""The embedded switch against what BMv2 was recorded doing, and the shipped p4c output."""

import json
from dataclasses import replace

import pytest

from p4prism.lab.network import embedded_network
from p4prism.model.packet import HEADER
from p4prism.model.services import MAX_METERS_AT_ONCE, SERVICE_KEY
from p4prism.model.target import MAX_LABEL_BITS, RANK_BITS, REWRITE_BITS, TUNNELS
from p4prism.pipeline.build import source_digest
from p4prism.pipeline.codec import Codec
from p4prism.pipeline.lower_services import METER_CELLS
from p4prism.runtime.p4rt.client import CallError, Client
from tests.support.paths import ROOT
from tests.support.transcripts import BENCH, PROGRAMS, Conversation, transcript_file


@pytest.mark.parametrize(("name", "folder"), [("p4prism", "p4src"), ("probe", "tests/data/probe")])
def test_compiled_output_is_fresh(name, folder):
    assert PROGRAMS[name].source_digest == source_digest(ROOT / folder), "run `make p4`"
    assert b"source_info" not in PROGRAMS[name].device_config
    assert b".p4" not in PROGRAMS[name].device_config


def test_the_model_has_the_widths_of_the_pipeline():
    info = PROGRAMS["p4prism"].p4info
    tables = Codec(info).tables
    assert {f.name: f.bitwidth for f in tables["services"].match_fields} == {
        "version": 1,
        **SERVICE_KEY.widths,
    }
    assert {f.name: f.bitwidth for f in tables["acl"].match_fields} == {
        "version": 1,
        **HEADER.widths,
        "ranks": RANK_BITS,
    }
    assert {meter.size for meter in info.meters} == {METER_CELLS}
    assert tables["labels"].match_fields[1].bitwidth == MAX_LABEL_BITS
    widths = {param.name: param.bitwidth for action in info.actions for param in action.params}
    assert (widths["rank"], widths["rewrite"]) == (RANK_BITS, REWRITE_BITS)
    assert (widths["labels"], widths["meters"]) == (TUNNELS[-1].label_bits, 16 * MAX_METERS_AT_ONCE)


@pytest.mark.parametrize("name", PROGRAMS)
def test_bmv2_transcript_replays_byte_for_byte(name):
    stamp, *steps = map(json.loads, transcript_file(name).read_text().splitlines())
    assert stamp["sources"] == PROGRAMS[name].source_digest, "run `make transcripts`"
    with embedded_network(BENCH) as network, Client("s", network.addresses["s"], 1) as client:
        talk = Conversation(network, client, PROGRAMS[name])
        answers = [talk.answer(step["step"], step["given"]) for step in steps]
    differences = [
        (line, step["step"], step["answer"], answer)
        for line, (step, answer) in enumerate(zip(steps, answers, strict=True), start=2)
        if answer != step["answer"]
    ]
    assert not differences


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        (b'"op":"mark_to_drop"', b'"op":"recirculate"', "recirculate"),
        (b'"algo":"crc32"', b'"algo":"xor16"', "xor16"),
        (b'"op":">>"', b'"op":"two_comp_mod"', "two_comp_mod"),
        (b'"match_type":"ternary"', b'"match_type":"range"', "range"),
        (b'"register_arrays":[]', b'"register_arrays":[{}]', "register"),
        (b'"op":"extract_VL"', b'"op":"advance"', "advance"),
        (b'"parsers"', b'"nothing"', "not a BMv2 program"),
    ],
)
def test_a_construct_that_is_not_implemented_is_refused(old, new, named):
    program = PROGRAMS["p4prism"]
    with embedded_network(BENCH) as network, Client("s", network.addresses["s"], 1) as client:
        client.become_primary()
        with pytest.raises(CallError, match=named):
            client.set_pipeline(
                replace(program, device_config=program.device_config.replace(old, new))
            )
        assert client.pipeline_cookie() is None
