-- title: A known app on a new network
-- reason: A vendor's stolen token is used from the thief's own network.
-- severity: high
-- sources: LoginEvent | LoginHistory
-- fields: app address LoginType Status
-- history: 7d
-- A country, or an IPv4 /16 or IPv6 /32, that the app has not come from before. An app that had
-- over 5 networks goes by its countries alone; if it also had over 5 users, people carry it around.
WITH tokens AS NOT MATERIALIZED (
    SELECT * FROM logins WHERE is_success AND type = 'Remote Access 2.0' AND app IS NOT NULL
), places AS (
    SELECT org, app, address, country, min(second) AS first, network(address) AS network
    FROM tokens GROUP BY address, app, country, org
), habits AS (
    SELECT org, app, count(DISTINCT network) AS networks, count(DISTINCT country) AS countries
    FROM places WHERE first < :since GROUP BY org, app
), arrivals AS (
    SELECT *, min(first) OVER (PARTITION BY org, app, network) >= :since AS is_new_network,
        min(first) OVER (PARTITION BY org, app, country) >= :since AS is_new_country
    FROM places
), carried AS (
    SELECT org, app FROM tokens WHERE second < :since
    GROUP BY org, app HAVING count(DISTINCT actor) > 5
), strange AS (
    SELECT org, app, address FROM arrivals JOIN habits USING (org, app)
    WHERE network IS NOT NULL AND NOT is_known_address(address) AND CASE
        WHEN is_new_network AND networks <= 5 THEN 1
        WHEN is_new_country AND country IS NOT NULL AND countries > 0
            THEN networks <= 5 OR (org, app) NOT IN carried END
)
SELECT org, app AS actor, min(second) AS second,
    app || ' signed in as ' || listed(user) || ' from ' || listed(address)
        || coalesce(' (' || listed(country) || ')', '')
        || ', where it had never come from before.' AS evidence,
    app AS key
FROM tokens
WHERE second >= :since AND (org, app, address) IN strange
GROUP BY org, app
