BEGIN TRANSACTION;
CREATE TABLE sfevents_claims (
        stream BIGINT NOT NULL, run TEXT NOT NULL, spans TEXT NOT NULL,
        PRIMARY KEY (stream, run));
CREATE TABLE sfevents_ledger (id TEXT NOT NULL, format BIGINT NOT NULL);
INSERT INTO "sfevents_ledger" VALUES('98123a062f65',1);
CREATE TABLE sfevents_log_files (
        stream BIGINT NOT NULL, day BIGINT NOT NULL, file TEXT NOT NULL, spans TEXT NOT NULL,
        PRIMARY KEY (stream, day, file));
CREATE TABLE sfevents_orgs (
        org TEXT PRIMARY KEY, url TEXT NOT NULL, clock_offset BIGINT NOT NULL);
INSERT INTO "sfevents_orgs" VALUES('00D5e000000SimAEAS','https://127.0.0.1:52889',-23823470);
CREATE TABLE sfevents_receipts (
        id INTEGER PRIMARY KEY AUTOINCREMENT, stream BIGINT NOT NULL, start BIGINT NOT NULL, stop BIGINT NOT NULL,
        events BIGINT NOT NULL, checksum BIGINT NOT NULL,
        fingerprints BLOB NOT NULL, seconds BLOB NOT NULL);
INSERT INTO "sfevents_receipts" VALUES(1,1,1773997200,1774004401,3,926252195,X'F0184A7B57028DEF07E78A6C96E94AF8233A162257770071',X'7801DBA0B137930108164841E8093C101A00538B05A1');
CREATE TABLE sfevents_renames (
        run TEXT NOT NULL, sink TEXT NOT NULL, hidden TEXT NOT NULL, final TEXT NOT NULL,
        PRIMARY KEY (sink, hidden));
CREATE TABLE sfevents_stagings (
        run TEXT NOT NULL, sink TEXT NOT NULL, owner TEXT NOT NULL, PRIMARY KEY (run, sink));
CREATE TABLE sfevents_streams (
        id INTEGER PRIMARY KEY AUTOINCREMENT, org TEXT NOT NULL, source TEXT NOT NULL, sink TEXT NOT NULL,
        coverage TEXT NOT NULL DEFAULT '{}', asked TEXT NOT NULL DEFAULT '[]', horizon BIGINT,
        sync_start BIGINT, receipt_floor BIGINT NOT NULL DEFAULT 0,
        delivered BIGINT NOT NULL DEFAULT 0, dead_letters BIGINT NOT NULL DEFAULT 0,
        lateness BIGINT NOT NULL DEFAULT 0, error TEXT, error_at BIGINT,
        UNIQUE (org, source, sink));
INSERT INTO "sfevents_streams" VALUES(1,'00D5e000000SimAEAS','LoginEvent','list','{"0":[[1774007700,1774008000]],"300":[[1774004400,1774007700]],"3600":[[1773986400,1774004400]],"21600":[[1773921600,1773986400]]}','[]',86400,1773921600,0,3,0,0,NULL,NULL);
CREATE INDEX sfevents_receipts_by_time ON sfevents_receipts (stream, start, stop);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('sfevents_streams',1);
INSERT INTO "sqlite_sequence" VALUES('sfevents_receipts',1);
COMMIT;
PRAGMA user_version = 1;
