"""Which bodies are read on the event loop, where a slow one would hold up every request."""

import asyncio
import gzip
import threading

import pytest
from fastapi import Request

from app.settings import Limits
from app.uploads import Uploads

pytestmark = pytest.mark.no_solver


def is_read_on_the_loop(body):
    async def receive():
        return {"type": "http.request", "body": body}

    async def read():
        request = Request({"type": "http", "headers": []}, receive)
        return await Uploads(Limits()).read(request, lambda f: (f.read(), threading.get_ident()))

    content, thread = asyncio.run(read())
    assert content == body
    return thread == threading.get_ident()


@pytest.mark.parametrize("body", [b'{"c":[1]}', b'{"shape":[2,99],"size":3}', b'{"count": 99}'])
def test_a_tiny_problem_needs_no_thread(body):
    assert is_read_on_the_loop(body)


@pytest.mark.parametrize(
    "body",
    [
        b'{"shape":[2,100]}',
        b'{"size":1e6}',
        b'{"size" : 1000000}',
        b'{"size":1,"count":1000000}',
        b'{"\\u0073ize":1000000}',
        b'{"c":[%b1]}' % (b"1," * 5000),
        gzip.compress(b"{}", mtime=0),
    ],
    ids=range(7),
)
def test_a_body_that_may_take_long_is_read_in_a_thread(body):
    assert not is_read_on_the_loop(body)
