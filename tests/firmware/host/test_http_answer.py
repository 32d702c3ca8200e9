import http.client
import io
from types import SimpleNamespace

import pytest

from tvss.host.http_answer import read_answer

OK = b"HTTP/1.1 200 OK\r\n"
WHOLE = [
    OK + b"Content-Length: 5\r\n\r\nhello",
    OK + b"content-LENGTH:5 \r\nConnection: Close\r\n\r\nhello",
    OK + b"Transfer-Encoding: chunked\r\n\r\n2;x=y\r\nhe\r\nA\r\n0123456789\r\n0\r\nTrailer: 1\r\n\r\n",
    b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 404\r\nContent-Length: 0\r\n\r\n",
    b"HTTP/1.1 204 No Content\r\n\r\n",
    b"HTTP/1.0 200 OK\nContent-Length: 2\n\nhi",
    b"HTTP/1.0 200 OK\r\nConnection: keep-alive\r\nContent-Length: 2\r\n\r\nhi",
]


@pytest.mark.parametrize("data", [*WHOLE, OK + b"\r\nuntil it closes"])
def test_an_answer_is_read_as_pythons_own_client_reads_it(data):
    theirs = http.client.HTTPResponse(SimpleNamespace(makefile=lambda _: io.BytesIO(data)))
    theirs.begin()
    assert read_answer(io.BytesIO(data)) == (theirs.status, theirs.read(), not theirs.will_close)


@pytest.mark.parametrize("data", WHOLE)
def test_it_takes_all_of_its_answer_and_refuses_any_less(data):
    stream = io.BytesIO(data + b"next")
    read_answer(stream)
    assert stream.read() == b"next"
    for size in range(len(data)):
        with pytest.raises(ConnectionError):
            read_answer(io.BytesIO(data[:size]))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"SSH-2.0-dropbear\r\n", "not HTTP"),
        (OK + b"X: " + bytes(70_000) + b"\r\n\r\n", "not HTTP"),
        (OK + b"Content-Length: 999999999999999\r\n\r\n", "cut short"),
        (OK + b"Transfer-Encoding: chunked\r\n\r\n-1\r\n", "broken chunk"),
        (OK + b"Transfer-Encoding: chunked\r\n\r\n1\r\nab\r\n0\r\n\r\n", "broken chunk"),
    ],
    ids=range(5),
)
def test_a_broken_answer_is_named(data, cause):
    with pytest.raises(ConnectionError, match=cause):
        read_answer(io.BytesIO(data))
