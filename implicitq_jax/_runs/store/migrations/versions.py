"""Stores of versions 1 and 2. They are read through views, and migrated when first written."""

import sqlite3

from ...runs import POLYNOMIAL
from ..schema import SCHEMA

TABLES = ("meta", "runs", "plans")


def _queries(version: int, prefix: str) -> dict[str, str]:
    """The present tables as queries of the old ones, whose names have this `prefix`."""
    meta = f"SELECT key, value FROM {prefix}meta WHERE key != 'layout'"
    layout = f"(SELECT value FROM {prefix}meta WHERE key = 'layout')"
    if version == 1:
        meta += f" UNION ALL SELECT 'method', '{POLYNOMIAL}'"
        transcript = "NULL AS status, NULL AS folder, NULL AS printed"
        method = f"'{POLYNOMIAL}' AS method, NULL AS rtol, NULL AS atol"
    else:
        layout = f"coalesce(layout, {layout})"
        transcript = "status, folder, printed"
        method = "method, rtol, atol"
    runs = f"""SELECT id, point, x'' AS design, 0 AS fidelity, 0 AS repeat,
        CASE WHEN output IS NULL THEN 'failed' ELSE 'done' END AS state, row, output,
        CASE WHEN output IS NOT NULL THEN {layout} END AS layout, NULL AS axes, reason,
        NULL AS structure, NULL AS checksum, NULL AS origin, {transcript} FROM {prefix}runs"""
    plans = f"""SELECT id, size, points, rows, weights, residual, {method}, NULL AS targets,
        NULL AS repeats, NULL AS fidelities FROM {prefix}plans"""
    fits = "SELECT NULL AS key, NULL AS content WHERE 0"
    return {"meta": meta, "runs": runs, "plans": plans, "fits": fits}


def view_as_present(db: sqlite3.Connection, version: int) -> None:
    """Hide the old tables behind views, for this connection only. The file is not changed."""
    for table, query in _queries(version, "main.").items():
        db.execute(f"CREATE TEMP VIEW {table} AS {query}")


def migrate(db: sqlite3.Connection, version: int) -> None:
    """Copy the old tables into new ones, within the caller's transaction."""
    for table in TABLES:
        db.execute(f"ALTER TABLE {table} RENAME TO old_{table}")
    for statement in SCHEMA:
        db.execute(statement)
    # Readers look for runs after the last id that they saw, so no id may be given twice.
    db.execute("UPDATE sqlite_sequence SET name = 'runs' WHERE name = 'old_runs'")
    for table, query in _queries(version, "old_").items():
        columns = [column[0] for column in db.execute(f"{query} LIMIT 0").description]
        db.execute(f"INSERT INTO {table} ({', '.join(columns)}) {query}")
    for table in TABLES:
        db.execute(f"DROP TABLE old_{table}")
