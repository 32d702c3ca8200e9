"""The console of a `World`, in this process and on its clock, with the ways in which its calls can fail."""

import threading
from contextlib import contextmanager
from urllib.parse import urlsplit

import uvicorn

from support.paths import Middlebox
from tvss_backend import pulse
from tvss_backend.console.app import Console, Extras
from tvss_backend.console.gate import Gate
from tvss_server import serving


class Desk:
    """An operator's browser, behind a tunnel. Calls are named by the last word of their path."""

    def __init__(self, world, browser):
        self.world, self.browser = world, browser
        self.lose_answers, self.lose_calls = set(), set()
        self.sizes = []  # of the answers to `status`, as they travel
        self._gate = Gate(Console(world.backend.core, Extras()).application())

    @contextmanager
    def serving(self):
        listener, url = serving.listen("127.0.0.1", 0)
        options = {"lifespan": "off", "ws": "none", "log_config": None, "timeout_graceful_shutdown": 1}
        server = uvicorn.Server(uvicorn.Config(self._answer, interface="asgi3", **options))
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with Middlebox(urlsplit(url).port) as self.tunnel:
                yield self
        finally:
            self.browser.get("about:blank")
            server.should_exit = True
            thread.join()

    def beat(self, **tasks):
        """As `serve` does every few seconds. The tasks that are not named are well."""
        pulse.note(self.world.backend.core, {"ca": pulse.Task(self.world.now), **tasks})

    def open(self, view):
        self.beat()
        self.browser.get(self._gate.link(self.tunnel.url.replace("https", "http")) + f"#{view}")
        self.browser.shows("#totals", "blacklisted")

    def refresh(self):
        """Spares the wait for the page's own timer."""
        self.browser.execute_script("dispatchEvent(new Event('outdated'))")

    def type(self, selector, text):
        field = self.browser.find_element("css selector", selector)
        field.clear()
        field.send_keys(text)

    def is_enabled(self, selector):
        return self.browser.find_element("css selector", selector).is_enabled()

    def confirm(self, button, reason):
        self.browser.click(button)
        self.type("#confirm input", reason)
        self.browser.click("#yes")

    async def _answer(self, scope, receive, send):
        call = scope["path"].rpartition("/")[2]

        async def pass_on(message):
            if call == "status" and "body" in message:
                self.sizes.append(len(message["body"]))
            await send(message)

        async def drop(_message):
            pass

        if call not in self.lose_answers | self.lose_calls:
            await self._gate(scope, receive, pass_on)
            return
        if call in self.lose_answers:
            await self._gate(scope, receive, drop)
        # Cut short, since a browser repeats a call that got nothing at all.
        await send({"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"9")]})
