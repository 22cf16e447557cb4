-- Trino has no keys.

CREATE TABLE orders (
    id integer NOT NULL,
    customer_id uuid NOT NULL,
    product_id uuid,
    total_amount decimal(12, 2) NOT NULL,
    discount decimal(12, 2),
    order_status varchar NOT NULL,
    internal_note varchar,
    created_at timestamp(6) with time zone NOT NULL,
    quantity integer NOT NULL,
    is_paid boolean,
    priorities array(integer)
);

CREATE TABLE products (
    id uuid NOT NULL,
    name varchar NOT NULL,
    category varchar NOT NULL,
    price decimal(12, 2) NOT NULL,
    labels array(varchar)
);

CREATE TABLE users (
    id uuid NOT NULL,
    email varchar NOT NULL,
    phone varchar,
    first_name varchar NOT NULL,
    last_name varchar NOT NULL,
    role varchar NOT NULL,
    age integer,
    manager_id uuid,
    created_at timestamp(6) with time zone NOT NULL
);

CREATE TABLE invoices (
    id uuid NOT NULL,
    order_id integer,
    amount decimal(12, 2) NOT NULL,
    status varchar NOT NULL,
    issued_at timestamp(6) with time zone NOT NULL,
    paid_at timestamp(6) with time zone,
    due_date date
);

CREATE TABLE events (
    id uuid NOT NULL,
    event_type varchar NOT NULL,
    user_id uuid NOT NULL,
    order_id integer,
    payload varchar,
    tags array(varchar),
    event_ts timestamp(6) with time zone NOT NULL
);

CREATE TABLE order_items (
    order_id integer NOT NULL,
    product_id uuid NOT NULL,
    quantity integer NOT NULL,
    unit_price decimal(12, 2) NOT NULL
);

CREATE TABLE samples (
    id integer NOT NULL,
    name varchar NOT NULL,
    email varchar NOT NULL,
    category varchar NOT NULL,
    amount decimal(12, 2) NOT NULL,
    discount decimal(12, 2),
    status varchar NOT NULL,
    tags array(varchar),
    scores array(integer),
    is_active boolean,
    note varchar,
    created_at timestamp(6) with time zone NOT NULL,
    due_date date,
    external_id uuid NOT NULL,
    manager_id integer
);

CREATE TABLE sample_items (
    id integer NOT NULL,
    sample_id integer NOT NULL,
    label varchar NOT NULL,
    category varchar NOT NULL,
    amount decimal(12, 2) NOT NULL,
    quantity integer NOT NULL,
    status varchar NOT NULL
);

CREATE TABLE sample_details (
    id integer NOT NULL,
    sample_item_id integer NOT NULL,
    info varchar
);
