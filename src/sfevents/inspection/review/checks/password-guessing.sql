-- title: Password guessing
-- reason: Many wrong passwords, for one user or across many, mean that someone is trying a list.
-- sources: LoginEvent | LoginHistory
-- fields: user address Status
-- One user: 10 failures and then a success, within 20 minutes.
-- One address: bad passwords for over 15 users in 5 minutes, or in an hour for 10 users who had
-- never signed in from there. So an office's typing mistakes do not count.
WITH failures AS (
    SELECT * FROM logins WHERE is_failure AND second >= :since - 3600
), attempts AS (
    SELECT *, total(is_failure) OVER recent AS failures
    FROM logins
    WHERE second >= :since - 1200
        AND actor IN (SELECT actor FROM failures GROUP BY actor HAVING count(*) >= 10)
    WINDOW recent AS (PARTITION BY org, actor ORDER BY second RANGE 1200 PRECEDING)
), targets AS (
    SELECT org, address, actor, min(second) AS second
    FROM failures WHERE is_bad_password AND address IS NOT NULL
    GROUP BY org, address, actor, second / 86400
), successes AS (
    SELECT org, address, actor, max(user) AS user, min(second) AS first, max(second) AS last
    FROM logins
    WHERE is_success
        AND address IN (SELECT address FROM targets GROUP BY address HAVING count(*) >= 10)
    GROUP BY actor, address, org
), waves AS (
    SELECT org, address, second,
        count(*) OVER (at_address RANGE 300 PRECEDING) AS in_minutes,
        total(coalesce(first > second, 1)) OVER (at_address RANGE 3600 PRECEDING) AS strangers
    FROM targets LEFT JOIN successes USING (org, address, actor)
    WINDOW at_address AS (PARTITION BY org, address ORDER BY second)
), sprays AS (
    SELECT org, address, min(second) AS second, max(max(in_minutes, strangers)) AS users
    FROM waves
    WHERE (in_minutes > 15 OR strangers >= 10) AND second >= :since
        AND NOT is_known_address(address)
    GROUP BY org, address
)
SELECT org, actor, 'one user' AS cause, min(second) AS second, 'high' AS severity,
    max(user) || ' signed in after ' || counted(max(failures), 'failure') || ' in 20 minutes'
        || coalesce(', from ' || listed(address), '') || '.'
        || coalesce(' The failures came from ' || listed(guessers) || '.', '') AS evidence,
    actor AS key
FROM (
    SELECT *, (
        SELECT listed(address) FROM failures
        WHERE (failures.org, failures.actor) = (attempts.org, attempts.actor)
            AND failures.second BETWEEN attempts.second - 1200 AND attempts.second
    ) AS guessers
    FROM attempts WHERE is_success AND failures >= 10
)
WHERE second >= :since AND NOT is_known_address(address)
GROUP BY org, actor
UNION ALL
SELECT sprays.org, sprays.address, 'many users', second,
    CASE WHEN count(user) THEN 'high' ELSE 'medium' END,
    sprays.address || ' tried bad passwords for at least ' || counted(users, 'user') || '. '
        || coalesce('It then signed in as ' || listed(user), 'None let it in') || '.',
    sprays.address || CASE WHEN sprays.address LIKE '%:%' THEN '/128' ELSE '/32' END
FROM sprays LEFT JOIN successes
    ON (successes.org, successes.address) = (sprays.org, sprays.address) AND last >= second - 3600
GROUP BY sprays.org, sprays.address
