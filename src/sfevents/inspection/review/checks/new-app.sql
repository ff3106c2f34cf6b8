-- title: A new app
-- reason: People are talked into authorizing an attacker's app. A roll-out looks the same.
-- sources: LoginEvent | LoginHistory
-- fields: app Status
-- history: 7d
-- An app whose first success lies in the period. With 3 users or more it is likely a roll-out.
SELECT org, app AS actor, min(second) AS second,
    CASE WHEN count(DISTINCT actor) >= 3 THEN 'low' ELSE 'medium' END AS severity,
    app || ' signed in for the first time, as ' || listed(user)
        || coalesce(', from ' || listed(address), '') || '.' AS evidence,
    app AS key
FROM logins
WHERE is_success AND app IS NOT NULL
GROUP BY app, org
HAVING min(second) >= :since AND NOT is_known_app(app)
