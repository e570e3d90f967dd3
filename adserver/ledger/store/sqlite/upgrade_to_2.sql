-- From format 1 to 2: contracts become one kind of document among others, and the outbox is new.

CREATE TABLE documents (kind TEXT, id TEXT, body BLOB NOT NULL, PRIMARY KEY (kind, id));
CREATE TABLE versions (kind TEXT PRIMARY KEY, version INTEGER NOT NULL) WITHOUT ROWID;

CREATE TABLE outbox (id TEXT PRIMARY KEY, due REAL NOT NULL, body TEXT NOT NULL);
CREATE INDEX outbox_by_due ON outbox (due);

INSERT INTO documents SELECT 'contract', id, record FROM contracts;
INSERT INTO documents SELECT 'learned', 'adaptive', value FROM meta WHERE name = 'learned';
INSERT INTO versions SELECT 'contract', value FROM meta WHERE name = 'contracts_version';
DELETE FROM meta WHERE name IN ('learned', 'contracts_version');
DROP TABLE contracts;

-- seen/CONTRACT/VIEWER becomes viewer/VIEWER/CONTRACT, so that one read finds all of a viewer's.
UPDATE meters SET key = 'viewer/' || substr(key, -24) || '/' || substr(key, 6, length(key) - 30)
WHERE key GLOB 'seen/*';
