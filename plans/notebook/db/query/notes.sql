-- name: AddNote :one
INSERT INTO notes (author, body, is_public) VALUES ($1, $2, $3) RETURNING *;

-- name: ListNotes :many
SELECT id, body FROM notes ORDER BY body;

-- name: EditNote :execrows
UPDATE notes SET body = sqlc.arg(body) WHERE id = @id;

-- name: DeleteNotes :execrows
DELETE FROM notes WHERE id = ANY(@ids::uuid[]);
