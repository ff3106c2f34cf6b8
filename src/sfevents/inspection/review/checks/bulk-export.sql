-- title: A bulk export
-- reason: The Bulk API takes a whole object in minutes. Backups use it too, but as a habit.
-- severity: high
-- sources: BulkApiResultEventStore | EventLogFile.BulkApi2 | BulkApi2EventLog
-- fields: user OperationType
-- history: 7d
-- By a user who ran none before the period.
SELECT org, actor, min(second) AS second,
    max(user) || ' ran a first bulk export' || coalesce(', of ' || listed(name), '')
        || coalesce(', with up to ' || counted(max(rows), 'row'), '')
        || coalesce(', from ' || listed(address), '') || coalesce(', through ' || listed(app), '')
        || '.' AS evidence,
    actor AS key
FROM exports
WHERE kind IN ('bulk', 'job')
GROUP BY org, actor
HAVING min(second) >= :since AND NOT is_known_user(actor, max(user))
    AND NOT min(is_known_app(app))
