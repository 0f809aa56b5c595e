"""A request whose client has gone before its turn enrols nobody."""

import sqlite3
from contextlib import closing

import gammatwo as g2
from gammatwo.server import trial_app
from server.test_departures import sent, wait_for
from server.test_server import running


def test_only_those_who_stayed_are_enrolled(tmp_path):
    trial = g2.Balancer(1, store=tmp_path / "store")
    routes = trial_app.create_app(trial, {})
    with running(routes) as client, closing(sqlite3.connect(tmp_path / "store")) as writer:
        writer.execute("BEGIN IMMEDIATE")
        with closing(sent(client, "/assign", {"unit_id": "stays", "covariates": [1.0]})) as staying:
            wait_for(client, "gammatwo_queued_requests 2.0")  # with the one that asks
            with closing(sent(client, "/assign", {"unit_id": "leaves", "covariates": [1.0]})):
                wait_for(client, "gammatwo_queued_requests 3.0")
            wait_for(client, 'outcome="refused_499"} 1.0')
            writer.rollback()
            assert staying.recv(12) == b"HTTP/1.1 200"
    assert [event["unit_id"] for event in trial.log()] == ["stays"]
