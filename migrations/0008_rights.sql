-- Who owns a workflow. `user` is only the name to show. Null stands for whoever started the server. There is no
-- foreign key: the id of a deleted user stays, and is never given out again.
ALTER TABLE workflows ADD COLUMN user_id INTEGER;
-- When this database got the workflow. An import may bring any `created_at`.
ALTER TABLE workflows ADD COLUMN stored_at INTEGER NOT NULL DEFAULT 0;

-- A hand-over goes to whoever has the name at that moment.
CREATE TRIGGER hand_over AFTER UPDATE OF user ON workflows
WHEN old.user != new.user
BEGIN
    UPDATE workflows SET user_id = (SELECT id FROM users WHERE name = new.user) WHERE id = new.id;
END;

-- Who has let the server use its own account for a workflow. `user_id` is as above.
CREATE TABLE server_grants (
    workflow_id INTEGER PRIMARY KEY REFERENCES workflows ON DELETE CASCADE,
    user_id     INTEGER
);
CREATE INDEX server_grants_by_user ON server_grants (user_id);

-- A membership has no `user_id` until someone has an account of that name, and is deleted with that account.
CREATE VIEW memberships AS
SELECT m.*, u.id AS user_id FROM group_members m LEFT JOIN users u ON u.name = m.user_name;

-- For users of the password file: a digest of their last entry, and when it was found gone.
ALTER TABLE users ADD COLUMN file_entry TEXT;
ALTER TABLE users ADD COLUMN unlisted_at INTEGER;

UPDATE dispatchers SET record = json_set(record, '$.delegate', json_object(
    'id', coalesce((SELECT id FROM users WHERE name = record ->> 'delegate'), 0), 'name', record ->> 'delegate'))
WHERE record ->> 'delegate' IS NOT NULL;

-- These get their owners and grants when a server next starts, since that takes the name of its account.
CREATE TABLE workflows_without_rights (
    workflow_id INTEGER PRIMARY KEY REFERENCES workflows ON DELETE CASCADE
);
INSERT INTO workflows_without_rights SELECT id FROM workflows;
