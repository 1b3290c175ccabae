"""A server on loopback that stands in for FHWA's, with simulated bridges."""

import threading
from collections import Counter
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd

from tests.networks import example


def edition(year, state="24"):
    """Each bridge is inspected every other year, and a file holds the latest up to its own."""
    table = example(240)
    turn = table["bridge"].str[1:].astype(int)
    seen = table[((table["year"] + turn) % 2 == 0) & (table["year"] <= year)]
    rows = seen.groupby("bridge", as_index=False).last()
    items = {
        "STATE_CODE_001": state,
        "STRUCTURE_NUMBER_008": rows["bridge"],
        "YEAR_BUILT_027": rows["built"],
        "DECK_COND_058": rows["deck"],
        "SUPERSTRUCTURE_COND_059": rows["superstructure"],
        "SUBSTRUCTURE_COND_060": 9,
        "CULVERT_COND_062": "N",
        "DATE_OF_INSPECT_090": 100 * (rows.index % 12 + 1) + rows["year"] % 100,
        "HIGHWAY_SYSTEM_104": 1 - rows["coastal"],
        "DECK_AREA": rows["area"],
    }
    return pd.DataFrame(items).to_csv(index=False).encode()


@contextmanager
def serving(monkeypatch, faults=None):
    """Yields the requests by path. ``faults`` lists, by a file's name, how its first ones go."""
    asked = Counter()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            _, year, folder, name = self.path.split("/")
            fault = dict(enumerate((faults or {}).get(name, []))).get(asked[self.path])
            asked[self.path] += 1
            if isinstance(fault, tuple):  # a status, and when to come back
                self.send_response(fault[0])
                self.send_header("Retry-After", fault[1])
                self.end_headers()
                return
            if isinstance(fault, int) or (folder, name[2:]) != ("delimited", f"{year[2:]}.txt"):
                self.send_error(fault or 404)
                return
            body = edition(int(year), {"MD": "24", "VA": "51"}[name[:2]])
            body = b"<!DOCTYPE html><title>Page not found</title>" if fault == "page" else body
            self.send_response(200)
            if fault in ("chunked", "chunks cut"):
                self.send_header("Transfer-Encoding", "chunked")
                last = b"0\r\n\r\n" if fault == "chunked" else b""
                body = b"%x\r\n%b\r\n%b" % (len(body), body, last)
            elif fault == "rows lost":
                body = b"".join(body.splitlines(keepends=True)[:101])
            elif fault != "unsized":
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:-20] if fault in ("cut", "unsized") else body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr("wearline.data.records._download.ADDRESS", address)
        monkeypatch.setattr("wearline.data.records._download.time.sleep", lambda _: None)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        try:
            yield asked
        finally:
            server.shutdown()
