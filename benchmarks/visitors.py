"""Visitors without a browser: each talks to the server over a websocket, as Streamlit's page does."""

import asyncio
import json
import re
import secrets
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from websockets.asyncio.client import ClientConnection, connect
from websockets.typing import Origin, Subprotocol

_FIGURE = re.compile(r'<b id="lab-(\w+)">([^<]*)')
_STATE = re.compile(r'class="figures" data-state="(\w+)"')
_REST = 0.5
"""As in shell/pulse.js."""


class Visitor:
    def __init__(self, socket: ClientConnection) -> None:
        self.waits: list[float] = []
        """Seconds from each request to the end of its answer."""
        self.figures: dict[str, str] = {}
        self.state = ""
        self._socket, self._query = socket, ""
        self._poll: tuple[str, float] | None = None

    async def watch(self, query: str) -> None:
        """Open a link to the Lab, and poll as often as the page is told to until the run has ended."""
        self._query = query
        await self._ask()
        while self._poll:
            fragment, interval = self._poll
            await asyncio.sleep(max(interval - self.waits[-1], _REST * self.waits[-1]))
            await self._ask(fragment)

    async def _ask(self, fragment: str = "") -> None:
        request = BackMsg()
        request.rerun_script.query_string = self._query
        request.rerun_script.fragment_id = fragment
        began = time.perf_counter()
        await self._socket.send(request.SerializeToString())
        while not self._read(ForwardMsg.FromString(await self._socket.recv(decode=False))):
            pass
        self.waits.append(time.perf_counter() - began)

    def _read(self, message: ForwardMsg) -> bool:
        """Returns whether the answer is complete."""
        kind = message.WhichOneof("type")
        if kind == "new_session":
            self._poll = None
        elif kind == "delta" and (part := message.delta.new_element.bidi_component).component_name == "pulse":
            self._poll = message.delta.fragment_id, json.loads(part.json)["seconds"]
        elif kind == "page_info_changed":
            self._query = message.page_info_changed.query_string
        elif kind == "delta" and (state := _STATE.search(html := message.delta.new_element.html.body)):
            self.state, self.figures = state[1], dict(_FIGURE.findall(html))
        return kind == "script_finished" and message.script_finished != ForwardMsg.FINISHED_EARLY_FOR_RERUN


@asynccontextmanager
async def visit(url: str) -> AsyncIterator[Visitor]:
    """A new visitor, with a cookie of their own."""
    async with connect(
        f"{url.replace('http', 'ws', 1)}/_stcore/stream",
        origin=Origin(url),
        subprotocols=[Subprotocol("streamlit")],
        additional_headers={"Cookie": f"orientlab_visitor={secrets.token_hex(32)}"},
        proxy=None,
        max_size=None,
        open_timeout=60,
        ping_interval=None,
    ) as socket:
        yield Visitor(socket)
