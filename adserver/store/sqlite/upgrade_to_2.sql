CREATE TABLE documents (kind TEXT, id TEXT, body BLOB NOT NULL, PRIMARY KEY (kind, id));
CREATE TABLE versions (kind TEXT PRIMARY KEY, version INTEGER NOT NULL) WITHOUT ROWID;

CREATE TABLE outbox (id TEXT PRIMARY KEY, due REAL NOT NULL, body TEXT NOT NULL);
CREATE INDEX outbox_by_due ON outbox (due);

INSERT INTO documents SELECT 'contract', id, record FROM contracts;
INSERT INTO documents SELECT 'learned', 'adaptive', value FROM meta WHERE name = 'learned';
INSERT INTO versions SELECT 'contract', value FROM meta WHERE name = 'contracts_version';
DELETE FROM meta WHERE name IN ('learned', 'contracts_version');
DROP TABLE contracts;
