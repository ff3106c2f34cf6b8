-- title: A powerful permission
-- reason: With one of these, a user can read everything, or make sure of coming back.
-- severity: high
-- sources: PermissionSetEventStore | SetupAuditTrail
-- fields: user PermissionList Display Operation Action
-- A deployment is left out: that user gave the same permission on 2 days before the period.
-- The audit trail does not say what an assigned set holds, so there only the set's name counts.
WITH powerful (permission, label) AS (VALUES
    ('ModifyAllData', 'Modify All Data'), ('ViewAllData', 'View All Data'),
    ('AuthorApex', 'Author Apex'), ('ManageUsers', 'Manage Users'),
    ('CustomizeApplication', 'Customize Application'),
    ('AssignPermissionSets', 'Assign Permission Sets'),
    ('TransactionSecurityExempt', 'Exempt from Transaction Security')
), named AS (
    -- The audit trail says "Changed permission set NAME: X permission was changed".
    SELECT *, substr(text, CASE WHEN action LIKE '%UserPerm' THEN instr(text, ': ') ELSE 0 END + 1)
        AS given
    FROM changes
    WHERE lower(action) IN ('assignedtousers', 'permsenabled', 'permsetenableuserperm', 'permsetassign')
), grants AS (
    SELECT named.*, permission, 'high' AS weight FROM named JOIN powerful
        ON given LIKE '%' || permission || '%' OR given LIKE '%' || replace(label, ' ', '_') || '%'
    UNION ALL
    SELECT *, 'a set whose permissions are not known (' || text || ')', 'low' FROM named
    WHERE lower(action) = 'permsetassign' AND text LIKE '%admin%'
), habits AS (
    SELECT org, actor, permission FROM grants WHERE second < :since
    GROUP BY org, actor, permission HAVING count(DISTINCT second / 86400) >= 2
)
SELECT org, actor, min(second) AS second, min(weight) AS severity,
    max(user) || ' gave ' || listed(permission) || coalesce(' to ' || listed(target), '')
        || coalesce(', from ' || listed(address), '') || coalesce(', through ' || listed(app), '')
        || '.' AS evidence,
    actor AS key
FROM grants
WHERE second >= :since AND (org, actor, permission) NOT IN habits
    AND NOT is_known_user(actor, user)
GROUP BY org, actor
