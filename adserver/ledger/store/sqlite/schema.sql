-- Format 1, from which every store starts. The upgrade_to_* files hold the rest.

CREATE TABLE meta (name TEXT PRIMARY KEY, value) WITHOUT ROWID;

-- One row a commit. `changes` is MessagePack, `events` is JSON Lines, and `position` counts events.
CREATE TABLE journal (
    position INTEGER PRIMARY KEY,
    time REAL NOT NULL,
    changes BLOB NOT NULL,
    events BLOB NOT NULL
);

-- The sums of the journal's changes, up to the position in meta's "folded".
CREATE TABLE bookings (
    contract TEXT, value INTEGER, count INTEGER NOT NULL, PRIMARY KEY (contract, value)
) WITHOUT ROWID;
CREATE TABLE totals (name TEXT PRIMARY KEY, amount INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE rollups (
    period TEXT, name TEXT, amount INTEGER NOT NULL, PRIMARY KEY (period, name)
) WITHOUT ROWID;

CREATE TABLE meters (
    key TEXT PRIMARY KEY, count INTEGER NOT NULL, expires INTEGER NOT NULL
) WITHOUT ROWID;
CREATE INDEX meters_by_expiry ON meters (expires);

CREATE TABLE contracts (id TEXT PRIMARY KEY, record BLOB NOT NULL);
