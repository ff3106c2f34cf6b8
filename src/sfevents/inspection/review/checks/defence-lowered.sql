-- title: An app added, or a defence lowered
-- reason: These changes in Setup let an attacker in, or keep the door open. So does planned work.
-- sources: SetupAuditTrail
-- fields: user Action
-- Each one counts. An action that ends in OnOff means that the setting was switched off.
SELECT org, actor, lower(action) AS cause, min(second) AS second,
    max(user) || ' changed Setup: ' || listed(action) || '.' || coalesce(' ' || listed(text), '')
        AS evidence,
    actor AS key
FROM changes
WHERE second >= :since AND action COLLATE NOCASE IN (
    'insertConnectedApplication', 'insertApplication', 'unblockConnectedApplication',
    'changeIpRelaxationPolicy', 'changeOauthDefaultScope', 'changeApplicationCallbackUrl',
    'addOauthClientCredentialUser', 'adminApprovedAppsOnlyOnOff',
    'nonSecurityReviewedManagedPackageInstalled', 'deleteTwoFactorInfo2', 'deleteTwoFactorWebAuthN',
    'deleteAuthenticatorPairing', 'insertTwoFactorTempCode', 'mFADirectUILoginOptInOnOff',
    'deletedLoginIpRange_withProfile', 'insertAuthProvider', 'changedfederationid',
    'suOrgAdminLogin'
) AND NOT is_known_user(actor, user)
GROUP BY org, actor, lower(action)
