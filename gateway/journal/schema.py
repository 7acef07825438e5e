"""The journal's tables. Never edit a released migration: add one. Times are seconds since the epoch."""

FILE_NAME = "journal.sqlite3"
DAY_S = 86400

MIGRATIONS = (
    """
    CREATE TABLE limits (
        ends REAL NOT NULL, starts REAL NOT NULL, issued REAL NOT NULL, limit_w REAL NOT NULL,
        received REAL NOT NULL, source TEXT NOT NULL,
        PRIMARY KEY (ends, starts, issued, limit_w)
    ) WITHOUT ROWID;
    CREATE TABLE measured (
        issued REAL NOT NULL, limit_w REAL NOT NULL, starts REAL NOT NULL,
        seconds REAL NOT NULL, energy_wh REAL NOT NULL, peak_w REAL NOT NULL, above_s REAL NOT NULL,
        PRIMARY KEY (starts, issued, limit_w)
    ) WITHOUT ROWID;
    CREATE TABLE breaches (
        issued REAL NOT NULL, limit_w REAL NOT NULL, at REAL NOT NULL, kind TEXT NOT NULL,
        PRIMARY KEY (issued, limit_w)
    ) WITHOUT ROWID;
    CREATE TABLE charges (
        plugged_in REAL NOT NULL, load TEXT NOT NULL, unplugged REAL, deadline REAL, ready_at REAL,
        wanted_wh REAL, battery_wh REAL NOT NULL, grid_wh REAL NOT NULL,
        PRIMARY KEY (plugged_in, load)
    ) WITHOUT ROWID;
    CREATE TABLE decisions (at REAL NOT NULL, load TEXT NOT NULL, state TEXT NOT NULL, reason TEXT NOT NULL);
    CREATE INDEX decisions_by_time ON decisions (at);
    CREATE TABLE state (name TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID
    """,
    """
    CREATE TABLE usage (
        starts REAL NOT NULL, load TEXT NOT NULL, seconds REAL NOT NULL, energy_wh REAL NOT NULL,
        PRIMARY KEY (starts, load)
    ) WITHOUT ROWID;
    ALTER TABLE charges ADD COLUMN cost REAL;
    ALTER TABLE charges ADD COLUMN at_once_cost REAL;
    CREATE INDEX breaches_by_time ON breaches (at);
    CREATE TABLE days (day INTEGER PRIMARY KEY);
    INSERT INTO days SELECT DISTINCT CAST(at / 86400 AS INTEGER) FROM decisions
    """,
    # Two sources may send the same limit. With this version the rows of `state` are of format 2.
    # `received` is never null, but is not declared so: SQLite 3.40's integrity check wrongly finds nulls in
    # such a column when a part of the key comes after it.
    """
    CREATE TABLE limits_by_source (
        ends REAL NOT NULL, starts REAL NOT NULL, issued REAL NOT NULL, limit_w REAL NOT NULL,
        received REAL, source TEXT NOT NULL,
        PRIMARY KEY (ends, starts, issued, limit_w, source)
    ) WITHOUT ROWID;
    INSERT INTO limits_by_source SELECT * FROM limits;
    DROP TABLE limits;
    ALTER TABLE limits_by_source RENAME TO limits
    """,
)

# The column by which each table can be searched. `days` are those on which the daemon ran, since 1970.
ORDERED_BY = {
    "limits": "ends",
    "measured": "starts",
    "breaches": "at",
    "charges": "plugged_in",
    "decisions": "rowid",
    "usage": "starts",
    "days": "day",
}
