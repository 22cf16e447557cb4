-- +goose Up
CREATE TABLE notes (
  id         uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  author     text NOT NULL,
  body       text NOT NULL,
  is_public  boolean NOT NULL DEFAULT false,
  written_at timestamptz NOT NULL DEFAULT now()
);

-- +goose Down
DROP TABLE notes;
