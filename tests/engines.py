"""PostgreSQL and Spark on loopback. Each starts at most once for a worker, and only if asked for.

A test takes `postgres`, the URL of an empty database, or `spark`, a session with no tables.
"""

import os
import shutil
import socket
import subprocess
import tempfile
import uuid
import warnings
from pathlib import Path

import psycopg
import pytest

from support import absent


@pytest.fixture(scope="session")
def postgres_server():
    """The server's URL, without a database."""
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = installed[-1] if installed else shutil.which("initdb")
    if initdb is None:
        absent("PostgreSQL's server is not installed")
    owner = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        if owner:
            shutil.chown(folder, owner)

        def run(program, *arguments):
            command = [Path(initdb).with_name(program), "-D", "data", *arguments]
            # PostgreSQL deadlocks at start if it inherits the sanitizers' runtime.
            env = os.environ | {"LD_PRELOAD": ""}
            subprocess.run(
                command, user=owner, cwd=folder, env=env, check=True, stdout=subprocess.DEVNULL
            )

        Path(folder, "password").write_text("hunter2")
        run("initdb", "-U", "owner", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "-N")
        run("pg_ctl", "-o", f"-F -h 127.0.0.1 -p {port} -k {folder}", "-l", "log", "-w", "start")
        try:
            yield f"postgresql://owner:hunter2@127.0.0.1:{port}"
        finally:
            run("pg_ctl", "-m", "immediate", "stop")


@pytest.fixture
def postgres(postgres_server):
    name = f"test_{uuid.uuid4().hex}"
    with psycopg.connect(f"{postgres_server}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"{postgres_server}/{name}"


@pytest.fixture(scope="session")
def spark_driver(tmp_path_factory):
    with warnings.catch_warnings(action="ignore"), pytest.MonkeyPatch.context() as patched:
        patched.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        try:
            from pyspark.sql import SparkSession
        except ImportError:
            absent("pyspark is not installed")
        if shutil.which("java") is None:
            absent("Java is not installed")
        settings = {
            "ui.enabled": "false",
            "sql.shuffle.partitions": 2,
            "sql.warehouse.dir": tmp_path_factory.mktemp("warehouse"),
        }
        settings |= {"driver.host": "127.0.0.1", "sql.codegen.wholeStage": "false"}
        builder = SparkSession.builder.master("local[1]")
        session = builder.config(
            map={f"spark.{k}": str(v) for k, v in settings.items()}
        ).getOrCreate()
    yield session
    with warnings.catch_warnings(action="ignore"):
        session.stop()


@pytest.fixture
def spark(spark_driver):
    with warnings.catch_warnings(action="ignore"):
        yield spark_driver.newSession()


def load(source, name, frame):
    """Makes a table of an Arrow table, in either engine."""
    if not isinstance(source, str):
        source.createDataFrame(frame).createOrReplaceTempView(name)
        return
    types = {"int64": "BIGINT", "double": "FLOAT8", "date32[day]": "DATE", "bool": "BOOLEAN"}
    columns = ", ".join(f"{x.name} {types.get(str(x.type), 'TEXT')}" for x in frame.schema)
    marks = ", ".join(["%s"] * frame.num_columns)
    with psycopg.connect(source) as connection:
        connection.execute(f"CREATE TABLE {name} ({columns})")
        rows = [tuple(row.values()) for row in frame.to_pylist()]
        connection.cursor().executemany(f"INSERT INTO {name} VALUES ({marks})", rows)
