"""The store's tables. A released migration is never edited: a change is a new one."""

APPLICATION_ID = 0x73636864  # "schd"

# The store's version, in PRAGMA user_version, is how many of these it has had.
MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        # `request` has no secret in it. `summary` is the run's last event, set with its outcome.
        """CREATE TABLE runs (
            number INTEGER PRIMARY KEY AUTOINCREMENT,
            id TEXT NOT NULL UNIQUE,
            source TEXT NOT NULL,
            state TEXT NOT NULL,
            created TEXT NOT NULL,
            request TEXT NOT NULL,
            summary BLOB,
            CHECK ((summary IS NULL) = (state IN ('queued', 'running')))
        )""",
        # All the other events, as zlib-compressed JSON lines. `first` counts from 0 in the run.
        """CREATE TABLE events (
            run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
            first INTEGER NOT NULL,
            count INTEGER NOT NULL,
            lines BLOB NOT NULL,
            PRIMARY KEY (run, first)
        )""",
        # The latest verdict of each node, which outlives pruning. It is '' for one that is gone.
        """CREATE TABLE nodes (
            number INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            kind TEXT NOT NULL,
            suite TEXT NOT NULL,
            database TEXT NOT NULL,
            name TEXT NOT NULL,
            verdict TEXT NOT NULL,
            fingerprint TEXT NOT NULL
        )""",
        "CREATE INDEX troubled_nodes ON nodes (id) WHERE verdict IN ('fail', 'error', 'blocked')",
        """CREATE TABLE results (
            run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
            node INTEGER NOT NULL,
            verdict TEXT NOT NULL,
            fingerprint TEXT NOT NULL,
            elapsed REAL NOT NULL,
            flaky INTEGER NOT NULL,
            PRIMARY KEY (run, node)
        ) WITHOUT ROWID""",
    ),
)
