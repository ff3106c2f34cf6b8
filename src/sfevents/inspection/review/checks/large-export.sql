-- title: A large export by hand
-- reason: An insider needs no tool: reports and files can be downloaded in a browser.
-- sources: ReportEvent, FileEventStore
-- fields: user RowsProcessed Operation FileAction
-- A report of 10,000 rows or more, and over twice that user's largest before the period.
-- Or 100 downloads or more in a UTC day, and over 5 times that user's busiest day before.
WITH amounts AS (
    SELECT org, actor, kind, second / 86400 AS day, max(second) AS last,
        CASE kind WHEN 'report' THEN max(rows) ELSE count(*) END AS size
    FROM exports WHERE kind IN ('report', 'file')
    GROUP BY actor, day, kind, org
), peaks AS (
    SELECT *, (
        SELECT coalesce(max(size), 0) FROM amounts AS past
        WHERE (past.org, past.actor, past.kind) = (amounts.org, amounts.actor, amounts.kind)
            AND past.last < :since
    ) AS usual
    FROM amounts
    WHERE last >= :since AND size >= CASE kind WHEN 'report' THEN 10000 ELSE 100 END
)
SELECT org, actor, kind AS cause, min(second) AS second,
    max(user) || CASE kind
        WHEN 'report' THEN ' exported ' || counted(max(size), 'row') || ' in one report'
        ELSE ' downloaded ' || counted(max(size), 'file') || ' in a day' END
        || coalesce(' (' || listed(CASE kind WHEN 'report' THEN name END) || ')', '')
        || coalesce(', from ' || listed(address), '') || coalesce(', through ' || listed(app), '')
        || '.' AS evidence,
    actor AS key
FROM exports JOIN peaks USING (org, actor, kind)
WHERE second >= :since AND second / 86400 = day AND NOT is_known_user(actor, user) AND CASE kind
    WHEN 'report' THEN rows >= 10000 AND rows > 2 * usual
    ELSE size > 5 * usual END
GROUP BY org, actor, kind
