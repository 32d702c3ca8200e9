"""Finds the stored formats in the firmware's source, so that a new one cannot go without a sample."""

import ast
import json
from functools import cache
from importlib import import_module
from pathlib import Path

import tvss
from tvss.storage.files import FORMAT_VERSION, MAGIC
from tvss.wire import cbor

SAMPLES, SOURCE = Path(__file__).parent, Path(tvss.__file__).parent
MANUAL = SAMPLES.parents[2] / "docs" / "storage.md"
RECORD_HEAD = 8

# The functions that put a format's name into a file: the place and the name of that argument.
NAMERS = {"save_document": (1, "kind"), "file_header": (0, "kind")}
CONTACT_LOG = "tvss.storage.contact_log"
# The modules that write a file and name no format.
OTHER_WRITERS = {
    CONTACT_LOG: "each line has a version, which has its own test",
    "tvss.storage.files": "writes for the others",
    "tvss.benchmark.process": "a throw-away log",
    "tvss.benchmark.rounds": "a throw-away config",
    "tvss.cli.daemon": "the last error, in RAM",
    "tvss.cli.enrol": "a request's text, for the user to carry",
    "tvss.cli.messages": "standard output",
    "tvss.daemon.status_file": "a copy of the status, in RAM",
    "tvss.radio.sysfs": "the kernel's settings",
    "tvss.testpki.boxes": "a throw-away config",
}


@cache
def modules():
    return {
        ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts): ast.parse(path.read_text())
        for path in SOURCE.rglob("*.py")
    }


@cache
def calls():
    """(module, the function that calls, the name called, the call)"""
    return [
        (module, function, getattr(call.func, "id", None) or getattr(call.func, "attr", None), call)
        for module, tree in modules().items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for call in ast.walk(function)
        if isinstance(call, ast.Call)
    ]


def arguments_given(call, place, name):
    return [*call.args[place : place + 1], *(each.value for each in call.keywords if each.arg == name)]


def values_passed(callee, place, name):
    """Each (module, value) that reaches that argument, through any functions that only hand it on."""
    for module, function, called, call in calls():
        for given in arguments_given(call, place, name) if called == callee else ():
            parameters = [each.arg for each in function.args.args if each.arg != "self"]
            if isinstance(given, ast.Name) and given.id in parameters:
                yield from values_passed(function.name, parameters.index(given.id), given.id)
            else:  # a name that is no constant fails here, and is not overlooked
                yield module, eval(ast.unparse(given), vars(import_module(module)))


def named_formats():
    return {found for namer, argument in NAMERS.items() for found in values_passed(namer, *argument)}


def writes_a_file(called, call):
    if called == "open":
        modes = [ast.unparse(mode) for mode in arguments_given(call, 1, "mode")]
        return any("O_CREAT" in mode or (mode[0] == "'" and set(mode) & set("wax+")) for mode in modes)
    return called in ("replace_file", "create_file", "write_bytes", "write_text")


def format_of(data):
    """The name and version of a document or of a run of records."""
    if data.startswith(MAGIC):
        document = cbor.decode(data[len(MAGIC) : -8], len(data))
        return document["format"], document["version"]
    if data.startswith(MAGIC, RECORD_HEAD):
        header = data[RECORD_HEAD + len(MAGIC) : RECORD_HEAD + int.from_bytes(data[:4], "big")]
        return header[:-1].decode(), header[-1]
    return None


def test_the_formats_with_a_sample_are_those_that_the_firmware_writes():
    sampled = {format_of(path.read_bytes()) for path in SAMPLES.glob("*/**/*") if path.is_file()} - {None}
    written = {(name, FORMAT_VERSION) for _, name in named_formats()}
    assert written - sampled == set(), "add a sample: docs/storage.md says how"
    # Or the search above could find nothing, and pass.
    assert {name for name, _ in sampled} == {name for name, _ in written}


def test_each_version_of_the_contact_logs_lines_has_a_sample():
    written = {
        value.value
        for mark in ast.walk(modules()[CONTACT_LOG])
        if isinstance(mark, ast.Dict)
        for key, value in zip(mark.keys, mark.values)
        if getattr(key, "value", None) == "version" and isinstance(value, ast.Constant)
    }
    lines = [line for path in SAMPLES.glob("*/**/contacts.*") for line in path.read_text().splitlines()]
    assert written == {json.loads(line)["version"] for line in lines}


def test_no_module_writes_a_file_of_a_format_with_no_name():
    writers = {module for module, _, called, call in calls() if writes_a_file(called, call)}
    of_records = {module for module, _, called, _ in calls() if called == "file_header"}
    assert writers - of_records == set(OTHER_WRITERS)


def test_the_manual_has_a_row_for_each_format():
    paths = " ".join(line.split("|")[1] for line in MANUAL.read_text().splitlines() if line.startswith("| `"))
    assert [
        name for _, name in named_formats() if f"`{name}`" not in paths and f"`{name}/" not in paths
    ] == []
