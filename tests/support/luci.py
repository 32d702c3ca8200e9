"""Stands in for uhttpd, cgi-io and rpcd: serves the packaged pages, and answers them under their ACL."""

import email
import json
import os
import subprocess
import sys
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tvss.config import uci

RUNTIME = Path(__file__).with_name("luci_runtime.js")
PAGE = """<!doctype html><meta charset=utf-8><link rel=icon href=data:,>
<body data-view={} data-writer={}><div id=view></div><script>{}</script>"""
JSONFILTER = """#!/bin/sh
printf %s "$2" | sed -nE 's/.*"'"${4##*.}"'": ("([^"]*)"|([0-9]+)).*/\\2\\3/p'
"""
MARKUP = "<img src=x onerror=\"document.title='run'\"> \\ &amp;"  # runs if a page takes text for HTML
MAX_UBUS_POST = 65_536
UNKNOWN_ERROR, PERMISSION_DENIED = 9, 6


class Luci(ThreadingHTTPServer):
    """A save is applied to the box's config at once. `writer` says who is logged in.

    While `cut(method)` is true the box carries that call out, and its answer is lost.
    """

    def __init__(self, unpacked, box):
        super().__init__(("127.0.0.1", 0), lambda *args: _Handler(*args, directory=unpacked / "www"))
        self.menu = json.loads((unpacked / "usr/share/luci/menu.d/luci-app-tvss.json").read_text())
        (self.acl,) = json.loads((unpacked / "usr/share/rpcd/acl.d/luci-app-tvss.json").read_text()).values()
        self.box, self.config, self.writer, self.answers = box, box / "etc/config/tvss", True, []
        self.cut = lambda method: False
        box.write("usr/bin/jsonfilter", JSONFILTER).chmod(0o755)
        self._methods = self.plugin("list")
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def url(self, page):
        return f"http://127.0.0.1:{self.server_port}/admin/services/tvss/{page}"

    def plugin(self, *words, arguments=None):
        path = f"{self.box / 'usr/bin'}:{os.path.dirname(sys.executable)}:{os.defpath}"
        command = ["busybox", "ash", self.box / "usr/libexec/rpcd/luci.tvss", *words]
        environment = {"PATH": path, "ROOT": str(self.box.root)}
        return json.loads(
            subprocess.check_output(command, input=json.dumps(arguments), env=environment, text=True)
        )

    def allows(self, scope, name, function):
        """As rpcd reads an ACL: a list grants the group's own name as the function, and a table its own."""
        for right in ("read", "write")[: 1 + self.writer]:
            granted = self.acl[right].get(scope, {})
            if function in (
                granted.get(name, ()) if isinstance(granted, dict) else [right] * (name in granted)
            ):
                return True
        return False

    def call(self, name, method, arguments):
        if name == "uci":
            if not self.allows("uci", arguments.pop("config"), "read" if method == "get" else "write"):
                return [PERMISSION_DENIED]
            try:
                return [0, self._uci(method, **arguments)]
            except uci.UciError:
                return [UNKNOWN_ERROR]
        if not self.allows("ubus", name, method):
            return [PERMISSION_DENIED]
        assert arguments.keys() <= self._methods[method].keys()  # rpcd refuses any other
        return [0, self.plugin("call", method, arguments=arguments)]

    def upload(self, filename, filedata, sessionid):
        path = filename.decode()
        if not (self.allows("cgi-io", "upload", "write") and self.allows("file", path, "write")):
            return {"failure": [13, "Permission denied"], "message": "Access to path denied by ACL"}
        (self.box / path[1:]).write_bytes(filedata)
        return {"size": len(filedata)}

    def sections(self):
        return {
            each.name or f"cfg{index}": {
                ".type": each.type,
                ".name": each.name or f"cfg{index}",
                ".index": index,
            }
            | {name: option.value for name, option in each.options.items()}
            for index, each in enumerate(uci.parse(self.config.read_bytes()))
        }

    def _uci(self, method, section=None, name=None, type=None, values=None, options=None):
        sections = self.sections()
        if method == "get":
            return {"values": sections}
        if method == "add":
            sections.setdefault(section := name or f"cfg{len(sections)}", {})[".type"] = type
        sections[section].update(values or {})
        for option in options or ():
            del sections[section][option]
        if method == "delete" and options is None:
            del sections[section]
        self.config.write_text("".join(_as_text(name, each) for name, each in sections.items()))
        return {}


def _as_text(name, section):
    text = f"config {section['.type']} {name}\n"
    for option, value in section.items():
        if isinstance(value, list):
            text += "".join(f"list {option} {uci.quote(item)}\n" for item in value)
        elif option[0] != ".":
            text += f"option {option} {uci.quote(value)}\n"
    return text


class _Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        if entry := self.server.menu.get(self.path[1:]):
            self._send(
                "text/html", PAGE.format(entry["action"]["path"], self.server.writer, RUNTIME.read_text())
            )
        else:
            super().do_GET()

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if self.path == "/cgi-bin/cgi-upload":
            form = email.message_from_bytes(
                f"Content-Type: {self.headers['Content-Type']}\n\n".encode() + body
            )
            parts = form.get_payload()
            fields = {
                part.get_param("name", header="Content-Disposition"): part.get_payload(decode=True)
                for part in parts
            }
            return self._send("application/json", json.dumps(self.server.upload(**fields)))
        assert len(body) <= MAX_UBUS_POST
        name, method, arguments = json.loads(body)
        answer = json.dumps(self.server.call(name, method, arguments))
        self.server.answers.append(answer)
        if self.server.cut(method):  # not by hanging up, on which the browser would send the call again
            return self.send_error(504)
        return self._send("application/json", answer)

    def log_message(self, *_):
        pass

    def _send(self, kind, text):
        self.send_response(200)
        self.send_header("Content-Type", kind)
        self.end_headers()
        self.wfile.write(text.encode())
