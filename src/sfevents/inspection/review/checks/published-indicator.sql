-- title: A published indicator
-- reason: Advisories named this in an attack on Salesforce orgs. Addresses do get reassigned.
-- severity: high
-- sources: LoginEvent | LoginHistory | ApiEvent
-- fields: address app UserAgent
-- The values are from Google's, Salesforce's and Huntress's advisories. They are only compared.
WITH addresses (indicator, campaign) AS (VALUES
    ('208.68.36.90', 'Salesloft Drift, 2025'), ('44.215.108.109', 'Salesloft Drift, 2025'),
    ('3.239.45.43', 'Gainsight, 2025'),
    ('138.226.246.94', 'Klue, 2026'), ('212.86.125.24', 'Klue, 2026'),
    ('213.111.148.90', 'Klue, 2026'), ('94.154.32.160', 'Klue, 2026')
), agents (indicator, campaign) AS (VALUES
    ('Salesforce-Multi-Org-Fetcher/1.0', 'Salesloft Drift and Gainsight, 2025'),
    ('Salesforce-CLI/1.0', 'Salesloft Drift, 2025')
), seen AS MATERIALIZED (
    SELECT org, second, actor, user, address, app, agent FROM events
    WHERE (address IN (SELECT indicator FROM addresses) OR agent IN (SELECT indicator FROM agents))
        AND second >= :since
    UNION ALL
    SELECT org, second, actor, user, address, app, agent FROM logins
    WHERE app = 'My Ticket Portal' COLLATE NOCASE AND second >= :since
), hits AS (
    SELECT *, coalesce(addresses.campaign, agents.campaign, 'UNC6040') AS named_in,
        coalesce(addresses.indicator, agents.indicator, app) AS hit
    FROM seen
    LEFT JOIN addresses ON addresses.indicator = address
    LEFT JOIN agents ON agents.indicator = agent
)
SELECT org, actor, min(second) AS second,
    max(user) || ' was seen with ' || listed(hit) || ' (' || listed(named_in) || ')'
        || coalesce(', from ' || listed(address), '') || coalesce(', through ' || listed(app), '')
        || '.' AS evidence,
    actor AS key
FROM hits
GROUP BY org, actor
