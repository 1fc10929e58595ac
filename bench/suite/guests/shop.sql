-- Loads a shop's tables, indexes them, reports on them, changes them and reports again.
PRAGMA temp_store = MEMORY;
CREATE TABLE customers (id INTEGER PRIMARY KEY, name TEXT, city TEXT, points INTEGER DEFAULT 0);
CREATE TABLE products (id INTEGER PRIMARY KEY, name TEXT, category INTEGER, cents INTEGER);
CREATE TABLE orders (id INTEGER PRIMARY KEY, customer INTEGER, day TEXT);
CREATE TABLE items (purchase INTEGER, product INTEGER, quantity INTEGER);
CREATE TEMP TABLE arrivals (id INTEGER, name TEXT, city TEXT);
.import --csv customers.csv arrivals
.import --csv products.csv products
.import --csv orders.csv orders
.import --csv items.csv items
INSERT INTO customers (id, name, city) SELECT * FROM arrivals;
CREATE INDEX orders_of_customer ON orders (customer, day);
CREATE INDEX items_of_order ON items (purchase);
CREATE INDEX items_of_product ON items (product);
CREATE INDEX customers_by_name ON customers (name COLLATE NOCASE);
ANALYZE;

CREATE VIEW sales AS
SELECT o.id, o.customer, o.day, p.category, i.quantity * p.cents AS cents
FROM orders o JOIN items i ON i.purchase = o.id JOIN products p ON p.id = i.product;

-- The best cities.
SELECT city, count(DISTINCT s.id), sum(cents) AS revenue
FROM sales s JOIN customers c ON c.id = s.customer
GROUP BY city ORDER BY revenue DESC, city LIMIT 10;

-- Each month's revenue, with a running total.
SELECT strftime('%Y-%m', day) AS month, sum(cents),
       sum(sum(cents)) OVER (ORDER BY strftime('%Y-%m', day))
FROM sales GROUP BY month ORDER BY month;

-- Products that are bought together.
SELECT a.product, b.product, count(*) AS times
FROM items a JOIN items b ON a.purchase = b.purchase AND a.product < b.product
GROUP BY 1, 2 ORDER BY times DESC, 1, 2 LIMIT 10;

-- The days between one customer's orders.
SELECT CAST(gap / 60 AS INTEGER) * 60 AS days, count(*)
FROM (SELECT julianday(day) - julianday(lag(day) OVER (PARTITION BY customer ORDER BY day)) AS gap
      FROM orders)
WHERE gap IS NOT NULL GROUP BY days ORDER BY days;

SELECT count(*), min(upper(name)) FROM customers c
WHERE name LIKE '%st%a%' AND NOT EXISTS
    (SELECT 1 FROM orders WHERE customer = c.id AND day > '2025-06');

-- Returns earn no points, and prices rise.
CREATE TRIGGER refund AFTER DELETE ON items BEGIN
    UPDATE customers SET points = points - old.quantity
    WHERE id = (SELECT customer FROM orders WHERE id = old.purchase);
END;
BEGIN;
UPDATE customers SET points =
    (SELECT coalesce(sum(quantity), 0) FROM orders o JOIN items ON purchase = o.id
     WHERE customer = customers.id);
DELETE FROM items WHERE (purchase + product) % 11 = 0;
UPDATE products SET cents = cents * 21 / 20 WHERE category % 3 = 0;
COMMIT;

SELECT name, city, points FROM customers ORDER BY points DESC, id LIMIT 10;
SELECT category, count(*), sum(cents), printf('%.2f', avg(cents)) FROM sales
GROUP BY category ORDER BY category;
