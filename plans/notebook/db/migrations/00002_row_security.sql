-- +goose Up
-- +goose StatementBegin
DO $$ BEGIN
  IF to_regrole('notebook_guest') IS NULL THEN
    CREATE ROLE notebook_guest;
  END IF;
END $$;
-- +goose StatementEnd
GRANT SELECT, UPDATE, DELETE ON notes TO notebook_guest;
ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
CREATE POLICY read_public ON notes FOR SELECT USING (is_public);
CREATE POLICY change_own ON notes USING (author = current_user);

-- +goose Down
DROP POLICY change_own ON notes;
DROP POLICY read_public ON notes;
ALTER TABLE notes DISABLE ROW LEVEL SECURITY;
REVOKE ALL ON notes FROM notebook_guest;
