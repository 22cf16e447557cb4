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
    (
        "CREATE TABLE profiles (name TEXT PRIMARY KEY, active INTEGER REFERENCES snapshots)",
        """CREATE TABLE snapshots (
            number INTEGER PRIMARY KEY AUTOINCREMENT,
            id TEXT NOT NULL UNIQUE,
            profile TEXT NOT NULL REFERENCES profiles,
            state TEXT NOT NULL DEFAULT 'building'
                CHECK (state IN ('building', 'complete', 'incomplete')),
            scope BLOB NOT NULL,
            run TEXT,
            created TEXT NOT NULL,
            completed_at TEXT CHECK ((completed_at IS NOT NULL) = (state = 'complete')),
            failed_at TEXT CHECK ((failed_at IS NOT NULL) = (state = 'incomplete')),
            expected_items INTEGER NOT NULL,
            reason_code TEXT CHECK ((reason_code IS NULL) = (state = 'building')),
            reason TEXT CHECK ((reason IS NOT NULL) = (state = 'incomplete')),
            hash TEXT CHECK ((hash IS NOT NULL) = (state = 'complete')),
            CHECK (state <> 'complete' OR (expected_items = 0) = (reason_code = 'empty'))
        )""",
        # The tests that a snapshot must hold. An item can be for no other.
        """CREATE TABLE snapshot_tests (
            snapshot INTEGER NOT NULL REFERENCES snapshots ON DELETE CASCADE,
            test TEXT NOT NULL,
            PRIMARY KEY (snapshot, test)
        ) WITHOUT ROWID""",
        """CREATE TABLE snapshot_items (
            snapshot INTEGER NOT NULL,
            test TEXT NOT NULL,
            hash TEXT NOT NULL,
            recording BLOB NOT NULL,
            PRIMARY KEY (snapshot, test),
            FOREIGN KEY (snapshot, test) REFERENCES snapshot_tests ON DELETE CASCADE
        )""",
        """CREATE TRIGGER snapshot_begins BEFORE INSERT ON snapshots WHEN new.state <> 'building'
        BEGIN SELECT RAISE(ABORT, 'a snapshot starts as building'); END""",
        """CREATE TRIGGER snapshot_ends_once BEFORE UPDATE ON snapshots
        WHEN old.state <> 'building' OR new.expected_items <> old.expected_items
        BEGIN SELECT RAISE(ABORT, 'a snapshot cannot be changed'); END""",
        """CREATE TRIGGER snapshot_is_proven BEFORE UPDATE ON snapshots
        WHEN new.state = 'complete' AND NOT (
            new.expected_items = (SELECT count(*) FROM snapshot_tests WHERE snapshot = old.number)
            AND new.expected_items = (
                SELECT count(*) FROM snapshot_items JOIN snapshot_tests USING (snapshot, test)
                WHERE snapshot = old.number))
        BEGIN SELECT RAISE(ABORT, 'a snapshot is complete only with every expected item'); END""",
        """CREATE TRIGGER snapshot_takes_over AFTER UPDATE ON snapshots WHEN new.state = 'complete'
        BEGIN
            UPDATE profiles SET active = max(new.number, coalesce(active, 0)) WHERE name = new.profile;
        END""",
        """CREATE TRIGGER active_snapshot_stays BEFORE DELETE ON snapshots
        WHEN old.number IN (SELECT active FROM profiles)
        BEGIN SELECT RAISE(ABORT, 'the active snapshot cannot be removed'); END""",
        """CREATE TRIGGER profile_begins BEFORE INSERT ON profiles WHEN new.active IS NOT NULL
        BEGIN SELECT RAISE(ABORT, 'a profile starts with no snapshot'); END""",
        """CREATE TRIGGER profile_points_to_latest BEFORE UPDATE ON profiles
        WHEN new.active IS NOT (
            SELECT max(number) FROM snapshots WHERE profile = new.name AND state = 'complete')
        BEGIN SELECT RAISE(ABORT, 'a profile points to its latest complete snapshot'); END""",
        """CREATE TRIGGER item_added_while_building BEFORE INSERT ON snapshot_items
        WHEN (SELECT state FROM snapshots WHERE number = new.snapshot) IS NOT 'building'
        BEGIN SELECT RAISE(ABORT, 'only a building snapshot takes items'); END""",
        """CREATE TRIGGER item_never_changes BEFORE UPDATE ON snapshot_items
        BEGIN SELECT RAISE(ABORT, 'an item cannot be changed'); END""",
        """CREATE TRIGGER item_goes_with_snapshot BEFORE DELETE ON snapshot_items
        WHEN EXISTS (SELECT 1 FROM snapshots WHERE number = old.snapshot)
        BEGIN SELECT RAISE(ABORT, 'an item goes only with its snapshot'); END""",
    ),
    # The shape of the run's plan, as zlib-compressed JSON.
    ("ALTER TABLE runs ADD COLUMN outline BLOB",),
    (
        # About how many bytes a finished run takes, its results included.
        "ALTER TABLE runs ADD COLUMN size INTEGER",
        """UPDATE runs SET size = length(summary) + coalesce(length(outline), 0)
            + (SELECT total(length(lines) + 25 * count) FROM events WHERE run = number)""",
        "CREATE INDEX run_sizes ON runs (number, size)",
        # A history that had runs before there was a cap on its size gets none by default.
        "CREATE TABLE retention AS SELECT NOT EXISTS (SELECT 1 FROM runs) AS is_capped",
        # Whether a daemon has added the run to its metrics.
        "ALTER TABLE runs ADD COLUMN is_counted INTEGER NOT NULL DEFAULT 1",
        "CREATE INDEX uncounted_runs ON runs (number) WHERE NOT is_counted",
        # The event of a node's latest verdict, as JSON, if that is a failure or an error.
        "ALTER TABLE nodes ADD COLUMN failure TEXT",
        """CREATE TABLE query_columns (
            file TEXT NOT NULL,
            query TEXT NOT NULL,
            names BLOB NOT NULL,
            PRIMARY KEY (file, query)
        ) WITHOUT ROWID""",
    ),
)
