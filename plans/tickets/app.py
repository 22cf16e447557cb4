"""Sells tickets. It keeps them in SQLite, and charges for each through a payment service."""

import json
import os
import sqlite3
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

PRICE = 1250

database = sqlite3.connect(":memory:")
database.row_factory = sqlite3.Row
database.execute("CREATE TABLE tickets (id INTEGER PRIMARY KEY, seats, cents, charge)")


def charge(card, cents):
    """The charge's id, or None if the card was declined."""
    body = json.dumps({"card": card, "cents": cents}).encode()
    request = Request(f"{os.environ['PAYMENTS']}/charges", body)
    try:
        with build_opener(ProxyHandler({})).open(request) as response:
            return json.load(response)["id"]
    except HTTPError:
        return None


def sell(order):
    if not isinstance(seats := order.get("seats"), int) or seats < 1:
        return 422, {"error": "seats must be at least 1"}
    if (paid := charge(order.get("card"), seats * PRICE)) is None:
        return 402, {"error": "the card was declined"}
    insert = "INSERT INTO tickets (seats, cents, charge) VALUES (?, ?, ?)"
    return 201, find(database.execute(insert, (seats, seats * PRICE, paid)).lastrowid)[1]


def find(number):
    ticket = database.execute("SELECT * FROM tickets WHERE id = ?", (number,)).fetchone()
    return (200, dict(ticket)) if ticket else (404, {"error": "no such ticket"})


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        is_health = self.path == "/health"
        self.reply(*(200, {}) if is_health else find(self.path.removeprefix("/tickets/")))

    def do_POST(self):
        self.reply(*sell(json.loads(self.rfile.read(int(self.headers["Content-Length"])))))

    def reply(self, status, body):
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())


HTTPServer(("127.0.0.1", int(os.environ["PORT"])), Handler).serve_forever()
