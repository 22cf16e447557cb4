-- Arrays are JSON, and a binary collation makes comparisons mind letter case, as on the others.

CREATE TABLE orders (
    id integer NOT NULL,
    customer_id char(36) NOT NULL,
    product_id char(36),
    total_amount numeric(12, 2) NOT NULL,
    discount numeric(12, 2),
    order_status text NOT NULL,
    internal_note text,
    created_at datetime NOT NULL,
    quantity integer NOT NULL,
    is_paid boolean,
    priorities json,
    PRIMARY KEY (id)
) COLLATE utf8mb4_bin;

CREATE TABLE products (
    id char(36) NOT NULL,
    name text NOT NULL,
    category text NOT NULL,
    price numeric(12, 2) NOT NULL,
    labels json,
    PRIMARY KEY (id)
) COLLATE utf8mb4_bin;

CREATE TABLE users (
    id char(36) NOT NULL,
    email text NOT NULL,
    phone text,
    first_name text NOT NULL,
    last_name text NOT NULL,
    role text NOT NULL,
    age integer,
    manager_id char(36),
    created_at datetime NOT NULL,
    PRIMARY KEY (id)
) COLLATE utf8mb4_bin;

CREATE TABLE invoices (
    id char(36) NOT NULL,
    order_id integer,
    amount numeric(12, 2) NOT NULL,
    status text NOT NULL,
    issued_at datetime NOT NULL,
    paid_at datetime,
    due_date date,
    PRIMARY KEY (id)
) COLLATE utf8mb4_bin;

CREATE TABLE events (
    id char(36) NOT NULL,
    event_type text NOT NULL,
    user_id char(36) NOT NULL,
    order_id integer,
    payload text,
    tags json,
    event_ts datetime NOT NULL,
    PRIMARY KEY (id)
) COLLATE utf8mb4_bin;

CREATE TABLE order_items (
    order_id integer NOT NULL,
    product_id char(36) NOT NULL,
    quantity integer NOT NULL,
    unit_price numeric(12, 2) NOT NULL,
    PRIMARY KEY (order_id, product_id)
) COLLATE utf8mb4_bin;

CREATE TABLE samples (
    id integer NOT NULL,
    name text NOT NULL,
    email text NOT NULL,
    category text NOT NULL,
    amount numeric(12, 2) NOT NULL,
    discount numeric(12, 2),
    status text NOT NULL,
    tags json,
    scores json,
    is_active boolean,
    note text,
    created_at datetime NOT NULL,
    due_date date,
    external_id char(36) NOT NULL,
    manager_id integer,
    PRIMARY KEY (id)
) COLLATE utf8mb4_bin;

CREATE TABLE sample_items (
    id integer NOT NULL,
    sample_id integer NOT NULL,
    label text NOT NULL,
    category text NOT NULL,
    amount numeric(12, 2) NOT NULL,
    quantity integer NOT NULL,
    status text NOT NULL,
    PRIMARY KEY (id)
) COLLATE utf8mb4_bin;

CREATE TABLE sample_details (
    id integer NOT NULL,
    sample_item_id integer NOT NULL,
    info text,
    PRIMARY KEY (id)
) COLLATE utf8mb4_bin;

-- A row of costs is a binary string, with one byte for each.
CREATE FUNCTION levenshtein(a text, b text) RETURNS integer DETERMINISTIC
BEGIN
    DECLARE above, costs varbinary(255) DEFAULT '';
    DECLARE i, j integer DEFAULT 0;
    WHILE j <= char_length(b) DO
        SET above = concat(above, char(j)), j = j + 1;
    END WHILE;
    WHILE i < char_length(a) DO
        SET i = i + 1, j = 1, costs = char(i);
        WHILE j <= char_length(b) DO
            SET costs = concat(costs, char(least(
                ascii(substr(above, j + 1)) + 1,
                ascii(substr(costs, j)) + 1,
                ascii(substr(above, j)) + (hex(substr(a, i, 1)) <> hex(substr(b, j, 1)))
            ))), j = j + 1;
        END WHILE;
        SET above = costs;
    END WHILE;
    RETURN ascii(right(above, 1));
END;
