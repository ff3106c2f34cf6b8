-- title: Counting objects
-- reason: A thief counts the records of several objects to see what is worth taking.
-- sources: ApiEvent
-- fields: user query Operation
-- COUNT() on 3 objects in 10 minutes. An ETL job that always counts first is left out: from that
-- network, it did so before the period, or on 4 days of it.
WITH counts AS (
    SELECT org, actor, max(user) AS user, address, max(app) AS app, object, min(second) AS second
    FROM reads WHERE is_count
    GROUP BY actor, object, second / 60, address, org
), bursts AS (
    SELECT *, (
        SELECT count(DISTINCT object) FROM counts AS near
        WHERE (near.org, near.actor) = (counts.org, counts.actor)
            AND near.second BETWEEN counts.second - 600 AND counts.second
    ) AS objects
    FROM counts
), suspects AS (
    SELECT org, actor, min(began) AS began FROM (
        SELECT org, actor, min(second) AS began FROM bursts WHERE objects >= 3
        GROUP BY org, actor, network(address)
        HAVING min(second) >= :since AND count(DISTINCT second / 86400) < 4
    )
    GROUP BY org, actor
)
SELECT org, actor, began AS second,
    max(user) || ' counted ' || listed(object) || coalesce(', from ' || listed(address), '')
        || coalesce(', through ' || listed(app), '') || '.' AS evidence,
    actor AS key
FROM counts JOIN suspects USING (org, actor)
WHERE second >= began - 600 AND NOT is_known_user(actor, user) AND NOT is_known_app(app)
GROUP BY org, actor
