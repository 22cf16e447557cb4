"""A stand-in for what Supabase puts in a database before a project's migrations run."""

import re
from collections.abc import Sequence

from scheduler.workflows.scaffold.migrations import Migrations

FILE_NAME = "supabase-stand-in.sql"

_USES_IT = re.compile(
    r"""(?i)\bauth"?\."?(uid|users|jwt|role|email)\b|\bTO\s+"?(authenticated|anon|service_role)\b"""
    r"|\bstorage\.(objects|buckets)\b"
)
_HAS_ITS_OWN = re.compile(
    r"""(?i)CREATE\s+(SCHEMA\s+(IF\s+NOT\s+EXISTS\s+)?"?auth|ROLE\s+"?(anon|authenticated))\b"""
)

_BASE = """\
-- A STAND-IN, written by `schedctl init`, for the roles and the auth schema that Supabase provides.
-- It is not Supabase's own schema. Add to it whatever else your migrations expect to find.
-- To be a user in a test, give it @role("authenticated") and this setup:
--   `SELECT set_config('request.jwt.claims', '{"sub": "THE USER ID"}', true)`

DO $$
DECLARE name text;
BEGIN
  FOREACH name IN ARRAY '{anon,authenticated,service_role,supabase_admin,supabase_auth_admin,postgres}'::text[] LOOP
    IF NOT EXISTS (SELECT FROM pg_roles WHERE rolname = name) THEN
      EXECUTE format('CREATE ROLE %I %s', name, CASE name WHEN 'service_role' THEN 'BYPASSRLS' END);
    END IF;
  END LOOP;
END $$;

CREATE SCHEMA auth;
CREATE SCHEMA extensions;
GRANT USAGE ON SCHEMA public, auth, extensions TO anon, authenticated, service_role;
ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO anon, authenticated, service_role;
ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON SEQUENCES TO anon, authenticated, service_role;

CREATE TABLE auth.users (
  id uuid PRIMARY KEY,
  email text UNIQUE,
  phone text,
  raw_app_meta_data jsonb,
  raw_user_meta_data jsonb,
  email_confirmed_at timestamptz,
  last_sign_in_at timestamptz,
  created_at timestamptz,
  updated_at timestamptz
);

CREATE FUNCTION auth.jwt() RETURNS jsonb LANGUAGE sql STABLE
  AS $$ SELECT nullif(current_setting('request.jwt.claims', true), '')::jsonb $$;
CREATE FUNCTION auth.uid() RETURNS uuid LANGUAGE sql STABLE AS $$ SELECT (auth.jwt() ->> 'sub')::uuid $$;
CREATE FUNCTION auth.role() RETURNS text LANGUAGE sql STABLE AS $$ SELECT auth.jwt() ->> 'role' $$;
CREATE FUNCTION auth.email() RETURNS text LANGUAGE sql STABLE AS $$ SELECT auth.jwt() ->> 'email' $$;
"""
_STORAGE = """
CREATE SCHEMA storage;
CREATE TABLE storage.buckets (
  id text PRIMARY KEY, name text NOT NULL, public boolean, file_size_limit bigint, allowed_mime_types text[]
);
CREATE TABLE storage.objects (
  id uuid PRIMARY KEY, bucket_id text REFERENCES storage.buckets, name text, owner uuid, owner_id text, metadata jsonb
);
ALTER TABLE storage.objects ENABLE ROW LEVEL SECURITY;
CREATE FUNCTION storage.foldername(name text) RETURNS text[] LANGUAGE sql IMMUTABLE
  AS $$ SELECT parts[:cardinality(parts) - 1] FROM string_to_array(name, '/') AS parts $$;
"""
# Each is added only if the migrations use it: an extension may need another server than the embedded one.
_EXTRAS = {
    r"\bstorage\"?\.": _STORAGE,
    r"\bsupabase_realtime\b": "\nCREATE PUBLICATION supabase_realtime;\n",
    r"extensions\"?\.\"?uuid_generate": '\nCREATE EXTENSION "uuid-ossp" SCHEMA extensions;\n',
    r"\buuid_generate": '\nCREATE EXTENSION IF NOT EXISTS "uuid-ossp";\n',
    r"extensions\"?\.\"?(crypt|gen_salt|gen_random_bytes|digest)": "\nCREATE EXTENSION pgcrypto SCHEMA extensions;\n",
    r"\b(crypt|gen_salt|gen_random_bytes|digest)\(": "\nCREATE EXTENSION IF NOT EXISTS pgcrypto;\n",
}


def stand_in_for(migrations: Sequence[Migrations]) -> str:
    """Empty if these migrations need none."""
    text = ";".join(s.text for each in migrations for file in each.files for s in file.statements)
    is_in_its_folder = any("supabase" in each.folder.parts[-2:] for each in migrations)
    if not (is_in_its_folder or _USES_IT.search(text)) or _HAS_ITS_OWN.search(text):
        return ""
    extras = (extra for sign, extra in _EXTRAS.items() if re.search(sign, text, re.IGNORECASE))
    return "".join([_BASE, *extras])
