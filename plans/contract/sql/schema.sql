-- For PostgreSQL and DuckDB.

CREATE TABLE orders (
    id integer NOT NULL,
    customer_id uuid NOT NULL,
    product_id uuid,
    total_amount numeric(12, 2) NOT NULL,
    discount numeric(12, 2),
    order_status text NOT NULL,
    internal_note text,
    created_at timestamptz NOT NULL,
    quantity integer NOT NULL,
    is_paid boolean,
    priorities integer[],
    PRIMARY KEY (id)
);

CREATE TABLE products (
    id uuid NOT NULL,
    name text NOT NULL,
    category text NOT NULL,
    price numeric(12, 2) NOT NULL,
    labels text[],
    PRIMARY KEY (id)
);

CREATE TABLE users (
    id uuid NOT NULL,
    email text NOT NULL,
    phone text,
    first_name text NOT NULL,
    last_name text NOT NULL,
    role text NOT NULL,
    age integer,
    manager_id uuid,
    created_at timestamptz NOT NULL,
    PRIMARY KEY (id)
);

CREATE TABLE invoices (
    id uuid NOT NULL,
    order_id integer,
    amount numeric(12, 2) NOT NULL,
    status text NOT NULL,
    issued_at timestamptz NOT NULL,
    paid_at timestamptz,
    due_date date,
    PRIMARY KEY (id)
);

CREATE TABLE events (
    id uuid NOT NULL,
    event_type text NOT NULL,
    user_id uuid NOT NULL,
    order_id integer,
    payload text,
    tags text[],
    event_ts timestamptz NOT NULL,
    PRIMARY KEY (id)
);

CREATE TABLE order_items (
    order_id integer NOT NULL,
    product_id uuid NOT NULL,
    quantity integer NOT NULL,
    unit_price numeric(12, 2) NOT NULL,
    PRIMARY KEY (order_id, product_id)
);

CREATE TABLE samples (
    id integer NOT NULL,
    name text NOT NULL,
    email text NOT NULL,
    category text NOT NULL,
    amount numeric(12, 2) NOT NULL,
    discount numeric(12, 2),
    status text NOT NULL,
    tags text[],
    scores integer[],
    is_active boolean,
    note text,
    created_at timestamptz NOT NULL,
    due_date date,
    external_id uuid NOT NULL,
    manager_id integer,
    PRIMARY KEY (id)
);

CREATE TABLE sample_items (
    id integer NOT NULL,
    sample_id integer NOT NULL,
    label text NOT NULL,
    category text NOT NULL,
    amount numeric(12, 2) NOT NULL,
    quantity integer NOT NULL,
    status text NOT NULL,
    PRIMARY KEY (id)
);

CREATE TABLE sample_details (
    id integer NOT NULL,
    sample_item_id integer NOT NULL,
    info text,
    PRIMARY KEY (id)
);
