-- title: Device flow
-- reason: A caller reads out a code, and the victim authorizes the caller's tool with it.
-- severity: high
-- sources: LoginEvent | LoginHistory
-- fields: user LoginSubType Status
-- A user's first such login with an app from a network. Admins' tools use the flow too, as a habit.
WITH firsts AS (
    SELECT org, actor, max(user) AS user, app, min(second) AS second, listed(address) AS addresses
    FROM logins
    WHERE is_success AND subtype LIKE '%device%'
    GROUP BY org, actor, app, network(address)
)
SELECT org, actor, app AS cause, min(second) AS second,
    max(user) || ' authorized ' || coalesce(app, 'an app') || ' by device flow'
        || coalesce(', from ' || listed(addresses), '') || '.' AS evidence,
    actor AS key
FROM firsts
WHERE second >= :since AND NOT is_known_app(app) AND NOT is_known_user(actor, user)
GROUP BY org, actor, app
