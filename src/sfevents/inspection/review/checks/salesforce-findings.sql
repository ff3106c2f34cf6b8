-- title: Salesforce's own findings
-- reason: Salesforce has flagged this itself, a policy has stopped it, or an admin acted as another.
-- sources: threat, LoginAsEvent
-- fields: user PolicyOutcome
-- Each one counts. A score runs from 0 to 1; that of a report anomaly runs to 100.
SELECT org, actor, kind AS cause, min(second) AS second,
    CASE family WHEN 'threat' THEN 'high' WHEN 'policy' THEN 'medium' ELSE 'low' END AS severity,
    max(user) || ': ' || kind || ', ' || counted(count(*), 'time')
        || coalesce(', with a score of up to ' || max(score), '')
        || coalesce(', from ' || listed(address), '') || coalesce(', through ' || listed(app), '')
        || '.' || coalesce(' ' || max(text), '') AS evidence,
    CASE WHEN count(DISTINCT login_key) = 1 THEN max(login_key) ELSE actor END AS key
FROM alerts
WHERE second >= :since
GROUP BY org, actor, kind
