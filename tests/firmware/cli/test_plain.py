import argparse
import typing

import pytest

from tvss.cli import daemon
from tvss.cli.plain import PlainParser, annotations_uncompiled


def parse(parser, words):
    daemon.add_arguments(parser)
    return parser.parse(words) if isinstance(parser, PlainParser) else vars(parser.parse_args(words))


@pytest.mark.parametrize("line", ["", "--check", "--config a --status-file b --interface c --config d"])
def test_plain_flags_mean_what_they_do_to_argparse(line):
    assert parse(PlainParser(), line.split()) == parse(argparse.ArgumentParser(), line.split())


@pytest.mark.parametrize("line", ["--help", "--conf a", "--config=a", "--config", "--config --check", "word"])
def test_all_else_is_left_to_argparse(line):
    assert parse(PlainParser(), line.split()) is None


def test_a_record_keeps_no_compiled_annotation_and_typing_is_left_as_it_was():
    def record():
        return typing.NamedTuple("Record", [("size", "int | None")])

    with annotations_uncompiled():
        lean = record()
    assert (lean.__annotations__, lean(7).size) == ({"size": object}, 7)
    assert isinstance(record().__annotations__["size"], typing.ForwardRef)
