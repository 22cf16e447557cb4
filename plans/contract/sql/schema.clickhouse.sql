-- An Array cannot be Nullable, but a Variant of one can be null.

-- Without this, the missing side of an outer join reads as 0 and ''.
SET join_use_nulls = 1;

CREATE TABLE orders (
    id Int32,
    customer_id UUID,
    product_id Nullable(UUID),
    total_amount Decimal(12, 2),
    discount Nullable(Decimal(12, 2)),
    order_status String,
    internal_note Nullable(String),
    created_at DateTime('UTC'),
    quantity Int32,
    is_paid Nullable(Bool),
    priorities Variant(Array(Int32))
) ENGINE = MergeTree ORDER BY (id);

CREATE TABLE products (
    id UUID,
    name String,
    category String,
    price Decimal(12, 2),
    labels Variant(Array(String))
) ENGINE = MergeTree ORDER BY (id);

CREATE TABLE users (
    id UUID,
    email String,
    phone Nullable(String),
    first_name String,
    last_name String,
    role String,
    age Nullable(Int32),
    manager_id Nullable(UUID),
    created_at DateTime('UTC')
) ENGINE = MergeTree ORDER BY (id);

CREATE TABLE invoices (
    id UUID,
    order_id Nullable(Int32),
    amount Decimal(12, 2),
    status String,
    issued_at DateTime('UTC'),
    paid_at Nullable(DateTime('UTC')),
    due_date Nullable(Date)
) ENGINE = MergeTree ORDER BY (id);

CREATE TABLE events (
    id UUID,
    event_type String,
    user_id UUID,
    order_id Nullable(Int32),
    payload Nullable(String),
    tags Variant(Array(String)),
    event_ts DateTime('UTC')
) ENGINE = MergeTree ORDER BY (id);

CREATE TABLE order_items (
    order_id Int32,
    product_id UUID,
    quantity Int32,
    unit_price Decimal(12, 2)
) ENGINE = MergeTree ORDER BY (order_id, product_id);

CREATE TABLE samples (
    id Int32,
    name String,
    email String,
    category String,
    amount Decimal(12, 2),
    discount Nullable(Decimal(12, 2)),
    status String,
    tags Variant(Array(String)),
    scores Variant(Array(Int32)),
    is_active Nullable(Bool),
    note Nullable(String),
    created_at DateTime('UTC'),
    due_date Nullable(Date),
    external_id UUID,
    manager_id Nullable(Int32)
) ENGINE = MergeTree ORDER BY (id);

CREATE TABLE sample_items (
    id Int32,
    sample_id Int32,
    label String,
    category String,
    amount Decimal(12, 2),
    quantity Int32,
    status String
) ENGINE = MergeTree ORDER BY (id);

CREATE TABLE sample_details (
    id Int32,
    sample_item_id Int32,
    info Nullable(String)
) ENGINE = MergeTree ORDER BY (id);
