import ast
import json
import re

from tvss_lab.openwrt.feed import CHECKOUT

SHELL_TALK = re.compile(r"`|'config \w+'|docs/|/etc/config")


def test_the_acl_allows_just_what_the_pages_use_and_a_reader_can_change_nothing(luci, unpacked):
    views = "".join(file.read_text() for file in unpacked.glob("www/**/*.js"))
    used = set(re.findall(r"declare\('(\w+)'", views))
    read, write = (luci.acl[right] for right in ("read", "write"))
    assert {*read["ubus"]["luci.tvss"], *write["ubus"]["luci.tvss"]} == used == set(luci.plugin("list"))
    assert (set(read), set(read["ubus"])) == ({"ubus"}, {"luci.tvss"})
    assert {"enrol", "restart"}.isdisjoint(read["ubus"]["luci.tvss"])
    assert luci.menu["admin/services/tvss"]["depends"] == {"acl": ["luci-app-tvss"]}


def test_no_call_reads_a_file_of_the_callers_or_the_daemons_choosing(luci):
    secret = luci.box.write("var/run/secret", '{"done": true}')
    (luci.box / "var/run/luci-tvss").mkdir()
    assert luci.plugin("call", "result", arguments={"job": "../secret"}) == {"done": False}
    (luci.box / "var/run/tvss").mkdir()
    for name in ("status.json", "status.json.error"):
        (luci.box / "var/run/tvss" / name).symlink_to(secret)
    assert "done" not in json.dumps(luci.plugin("call", "status"))


def test_no_cure_that_a_page_can_show_needs_a_shell(page, luci):
    """A new kind of cure needs its wording in advice.js."""
    shown = [
        "daemon/*",
        "host/*",
        "radio/*",
        "storage/*",
        "diagnose/doctor",
        "diagnose/holdings",
        "diagnose/links",
    ]
    shown += ["diagnose/probes", "diagnose/config_check", "cli/enrol", "cli/tokens", "cli/daemon"]
    texts = set()
    for file in (file for pattern in shown for file in CHECKOUT.glob(f"firmware/tvss/{pattern}.py")):
        nodes = [ast.parse(file.read_text())]
        for node in nodes:
            if isinstance(node, ast.JoinedStr):
                texts.add(
                    "".join(part.value if isinstance(part, ast.Constant) else "x" for part in node.values)
                )
            elif isinstance(node, ast.Constant):
                texts.add(str(node.value))
            elif not isinstance(node, ast.Expr) or not isinstance(node.value, ast.Constant):  # no docstring
                nodes.extend(ast.iter_child_nodes(node))
    cures = sorted(text for text in texts if " " in text and SHELL_TALK.search(text))
    assert len(cures) > 30
    page.get(luci.url("enrol"))
    script = (
        "require('tvss.advice').then(advice => arguments[1](arguments[0].map(text => advice.forPage(text))))"
    )
    assert list(filter(SHELL_TALK.search, page.execute_async_script(script, cures))) == []
