"""The console: static files that hold no data, and so need no token."""

from importlib.resources import files

from starlette.responses import Response

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}
_NAMES = {"/": "index.html"} | {f"/{x}": x for x in ("console.js", "chart.js", "console.css")}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def pages() -> dict[str, Response]:
    folder = files("gammatwo.server") / "static"
    return {
        path: Response((folder / name).read_bytes(), 200, _HEADERS, _TYPES[name.split(".")[1]])
        for path, name in _NAMES.items()
    }
