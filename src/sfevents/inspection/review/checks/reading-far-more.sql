-- title: Reading far more than usual
-- reason: Taking an org's data needs far more rows than a day's work does.
-- severity: high
-- sources: ApiEvent
-- fields: user RowsReturned Operation
-- history: 7d
-- Over 10,000 rows in a UTC day, and over 3 times that user's busiest day before the period.
WITH days AS (
    SELECT org, actor, second / 86400 AS day, min(second) AS began, max(second) AS ended,
        total(rows) AS size
    FROM reads WHERE NOT is_count
    GROUP BY day, actor, second >= :since, org
), peaks AS (
    SELECT *, coalesce(max(size) FILTER (WHERE ended < :since) OVER (PARTITION BY actor, org), 0)
        AS usual
    FROM days WHERE actor IN (SELECT actor FROM days WHERE ended >= :since AND size > 10000)
), unusual AS (
    SELECT * FROM peaks WHERE ended >= :since AND size > 10000 AND size > 3 * usual
), details AS MATERIALIZED (
    SELECT DISTINCT org, actor, user, object, address, app FROM reads
    WHERE (org, actor, second / 86400) IN (SELECT org, actor, day FROM unusual) AND NOT is_count
        AND second >= :since
)
SELECT org, actor, min(began) AS second,
    max(user) || ' read ' || counted(max(size), 'row') || ' in a day, against at most '
        || counted(usual, 'row') || ' before: ' || coalesce(listed(object), 'unknown objects')
        || coalesce(', from ' || listed(address), '') || coalesce(', through ' || listed(app), '')
        || '.' AS evidence,
    actor AS key
FROM details JOIN unusual USING (org, actor)
WHERE NOT is_known_user(actor, user)
GROUP BY org, actor
HAVING NOT min(is_known_app(app))
