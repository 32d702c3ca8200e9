"""Stands in for uhttpd and rpcd: serves the packaged pages, and runs their ubus object under its ACL."""

import json
import os
import subprocess
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tvss.config import uci

RUNTIME = Path(__file__).with_name("luci_runtime.js")
PAGE = """<!doctype html><meta charset=utf-8><link rel=icon href=data:,>
<body data-view={}><div id=view></div><script>{}</script>"""
JSONFILTER = """#!/bin/sh
printf %s "$2" | sed -n "s/.*\\"${4#@.}\\": \\"\\([^\\"]*\\)\\".*/\\1/p"
"""


class Luci(ThreadingHTTPServer):
    """`calls` lists what the pages have asked for, and `sections` is the config as they last saved it."""

    def __init__(self, unpacked, box):
        super().__init__(("127.0.0.1", 0), lambda *args: _Handler(*args, directory=unpacked / "www"))
        self.menu = json.loads((unpacked / "usr/share/luci/menu.d/luci-app-tvss.json").read_text())
        (self.acl,) = json.loads((unpacked / "usr/share/rpcd/acl.d/luci-app-tvss.json").read_text()).values()
        self.box, self.calls, self.sections = box, [], []
        box.write("usr/bin/jsonfilter", JSONFILTER).chmod(0o755)
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def url(self, page):
        return f"http://127.0.0.1:{self.server_port}/admin/services/tvss/{page}"

    def set_config(self, text):
        self.sections = [
            {".type": each.type, ".name": each.name, **{key: set.value for key, set in each.options.items()}}
            for each in uci.parse(text)
        ]

    def plugin(self, *words, arguments=None):
        environment = {"PATH": f"{self.box / 'usr/bin'}:{os.defpath}", "ROOT": str(self.box.root)}
        command = ["busybox", "ash", self.box / "usr/libexec/rpcd/luci.tvss", *words]
        output = subprocess.check_output(command, input=json.dumps(arguments), env=environment, text=True)
        return json.loads(output)

    def call(self, name, method, arguments):
        self.calls.append(method)
        if name != "uci":
            assert any(method in self.acl[right]["ubus"][name] for right in ("read", "write"))
            assert arguments.keys() == self.plugin("list")[method].keys()  # rpcd refuses any other
            return self.plugin("call", method, arguments=arguments)
        assert arguments["config"] in self.acl["read" if method == "get" else "write"]["uci"]
        self.sections = arguments.get("sections", self.sections)
        return self.sections


class _Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        if entry := self.server.menu.get(self.path[1:].partition("?")[0]):
            self._send("text/html", PAGE.format(entry["action"]["path"], RUNTIME.read_text()))
        else:
            super().do_GET()

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._send("application/json", json.dumps(self.server.call(*request)))

    def log_message(self, *_):
        pass

    def _send(self, kind, text):
        self.send_response(200)
        self.send_header("Content-Type", kind)
        self.end_headers()
        self.wfile.write(text.encode())
