-- The products that brought in the most between two days, both included.
SELECT p.title,
       sum(l.quantity) AS sold,
       sum(l.quantity * l.price_cents) AS revenue_cents
FROM order_lines AS l
JOIN orders AS o ON o.id = l.order_id
JOIN products AS p ON p.sku = l.sku
WHERE o.status = 'paid' AND o.placed_on BETWEEN $first_day AND $last_day
GROUP BY p.title
ORDER BY revenue_cents DESC, p.title
LIMIT $top;
