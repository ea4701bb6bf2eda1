"""Chromium and Firefox, as a distribution ships them, driven alike over WebDriver BiDi."""

import json
import os
import re
import shutil
import subprocess
import time
from base64 import b64decode
from contextlib import contextmanager, suppress
from itertools import count
from threading import Thread
from urllib.request import ProxyHandler, Request, build_opener

from websockets.sync.client import connect

PROGRAMS = {"chromium": ("chromium", "chromedriver"), "firefox": ("firefox-esr",)}
ENTER, LEFT, UP, RIGHT, DOWN = "\ue007", "\ue012", "\ue013", "\ue014", "\ue015"
_PATIENCE = 120  # seconds
_CHROMIUM_FLAGS = [
    *("--headless", "--no-first-run", "--disable-gpu", "--disable-3d-apis", "--disable-smooth-scrolling"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
    "--disable-features=BackForwardCache",  # going back then loads the page anew, as it does in time anyway
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
_FIREFOX_PREFERENCES = {  # under remote control it turns most of its own services off as well
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "app.update.disabledForTesting": True,
    "app.normandy.enabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "datareporting.healthreport.uploadEnabled": False,
    "toolkit.telemetry.enabled": False,
    "browser.newtabpage.enabled": False,
    "browser.sessionhistory.max_total_viewers": 0,
    "dom.ipc.processPrelaunch.enabled": False,
    "dom.w3c_touch_events.enabled": 1,
    "general.smoothScroll": False,
    "webgl.disabled": True,
}


class Tab:
    """`noise` gathers every console message and error, and every request for anything but a page."""

    def __init__(self, socket, is_new):
        self._socket, self._ids, self.noise = socket, count(1), []
        if is_new:
            self.send("session.new", capabilities={})
        self._context = self.send("browsingContext.getTree")["contexts"][0]["context"]
        self.send("session.subscribe", events=["log.entryAdded", "network.beforeRequestSent"])

    def send(self, method, **params):
        number = next(self._ids)
        self._socket.send(json.dumps({"id": number, "method": method, "params": params}))
        while (message := json.loads(self._socket.recv(_PATIENCE))).get("id") != number:
            event = message["params"]
            if message["method"] == "log.entryAdded":
                self.noise.append(event["text"])
            elif event["context"] and not event["navigation"] and event["request"]["url"][:5] != "data:":
                self.noise.append(event["request"]["url"])
        assert message["type"] == "success", message
        return message["result"]

    def run(self, script, *arguments):
        """The value of an expression, or of a function of these arguments. `$` and `$$` select elements."""
        call = f"({script})(...{json.dumps(arguments)})" if arguments else script
        expression = f"""(async () => {{
            const $ = (css) => document.querySelector(css), $$ = (css) => [...document.querySelectorAll(css)];
            return JSON.stringify((await ({call})) ?? null);
        }})()"""
        target = {"context": self._context}
        answer = self.send("script.evaluate", expression=expression, target=target, awaitPromise=True)
        assert answer["type"] == "success", answer["exceptionDetails"]["text"]
        return json.loads(answer["result"]["value"])

    def open(self, path):
        self._command("navigate", url=path.as_uri(), wait="complete")

    def back(self):
        """The command returns before the browser has changed pages."""
        left, deadline = self.run("location.href"), time.monotonic() + _PATIENCE
        self._command("traverseHistory", delta=-1)
        while time.monotonic() < deadline:
            with suppress(AssertionError):
                if self.run("location.href") != left:
                    return
        raise TimeoutError(f"the browser stays at {left}")

    def resize(self, width, height):
        self._command("setViewport", viewport={"width": width, "height": height})

    def settle(self):
        """Waits until the page has drawn all that it was asked to."""
        self.run("""new Promise((done) => {
            const frame = (then) => requestAnimationFrame(() => requestAnimationFrame(then));
            const look = () => ($("body.ready") ? frame(done) : setTimeout(look, 20));
            look();
        })""")

    def texts(self, css):
        found = self.run("(css) => $$(css).map((one) => one.innerText ?? one.textContent)", css)
        return [" ".join(text.split()) for text in found]

    def text(self, css):
        return self.texts(css)[0]

    def box(self, css, label=None):
        """Of the first such element, once it has been scrolled into view."""
        return self.run(
            """(css, label) => {
                const found = $$(css).find((one) => label === null || one.textContent === label);
                found.scrollIntoView({ block: "nearest", inline: "nearest" });
                return found.getBoundingClientRect();
            }""",
            *(css, label),
        )

    def click(self, css, label=None):
        box = self.box(css, label)
        self.drag((box["x"] + box["width"] / 2, box["y"] + box["height"] / 2))

    def hover(self, place):
        moves = [_move((place[0] + 1, place[1])), _move(place)]  # a move to where it is already is none
        self._act({"type": "pointer", "id": "mouse", "actions": moves})

    def drag(self, *places):
        self._act({"type": "pointer", "id": "mouse", "actions": _stroke(places)})

    def touch(self, *fingers):
        """Each finger is a list of places."""
        kind = {"type": "pointer", "parameters": {"pointerType": "touch"}}
        self._act(*(kind | {"id": f"finger {k}", "actions": _stroke(way)} for k, way in enumerate(fingers)))

    def wheel(self, place, turn):
        scroll = _move(place) | {"type": "scroll", "deltaX": 0, "deltaY": turn}
        self._act({"type": "wheel", "id": "wheel", "actions": [scroll]})

    def press(self, keys):
        actions = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        self._act({"type": "key", "id": "keys", "actions": actions})

    def pdf(self, centimetres=(21.0, 29.7)):
        page = dict(zip(("width", "height"), centimetres, strict=True))
        return b64decode(self._command("print", page=page)["data"])

    def _command(self, name, **params):
        return self.send(f"browsingContext.{name}", context=self._context, **params)

    def _act(self, *sources):
        self.send("input.performActions", context=self._context, actions=sources)
        self.settle()


def _move(place):
    return {"type": "pointerMove", "x": round(place[0]), "y": round(place[1])}


def _stroke(places):
    first, *rest = map(_move, places)
    return [first, {"type": "pointerDown", "button": 0}, *rest, {"type": "pointerUp", "button": 0}]


@contextmanager
def open_tab(browser, profile):
    with (
        {"chromium": _chromium, "firefox": _firefox}[browser](profile) as address,
        connect(address, max_size=None, proxy=None, ping_interval=None, open_timeout=_PATIENCE) as socket,
    ):
        yield Tab(socket, is_new=browser == "firefox")


@contextmanager
def _chromium(profile):
    flags = [*_CHROMIUM_FLAGS, f"--user-data-dir={profile}"]
    wanted = {"webSocketUrl": True, "goog:chromeOptions": {"binary": shutil.which("chromium"), "args": flags}}
    with _started(["chromedriver", "--port=0"], r"successfully on port (\d+)", profile) as port:
        opener, address = build_opener(ProxyHandler({})), f"http://127.0.0.1:{port}/session"
        with opener.open(address, json.dumps({"capabilities": {"alwaysMatch": wanted}}).encode()) as reply:
            session = json.load(reply)["value"]
        try:
            yield session["capabilities"]["webSocketUrl"]
        finally:
            opener.open(Request(f"{address}/{session['sessionId']}", method="DELETE")).close()


@contextmanager
def _firefox(profile):
    lines = (f'user_pref("{key}", {json.dumps(value)});' for key, value in _FIREFOX_PREFERENCES.items())
    (profile / "user.js").write_text("\n".join(lines))
    command = ["firefox-esr", "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port=0"]
    with _started([*command, "about:blank"], r"BiDi listening on (\S+)", profile) as address:
        yield f"{address}/session"


@contextmanager
def _started(command, ready, home):
    """Yields what `ready` captures in the program's output."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env=os.environ | {"HOME": str(home)}, **pipes) as process:
        try:
            said = ""
            while not (found := re.search(ready, said)):
                line = process.stdout.readline()
                assert line, f"{command[0]} did not start: {said}"
                said += line
            Thread(target=process.stdout.read, daemon=True).start()  # a full pipe would stop it
            yield found[1]
        finally:
            process.terminate()
