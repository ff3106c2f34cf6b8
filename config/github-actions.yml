# Syncs to S3 every hour. It keeps no ledger: each run learns from the bucket what is delivered.
#
# Variables: SFEVENTS_URL, AWS_REGION, and SINK, such as parquet:s3://my-bucket/salesforce
# Secrets:   SFEVENTS_CLIENT_ID, SFEVENTS_CLIENT_SECRET, AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY,
#            and SFEVENTS_GIT_URL: this project's, with @COMMIT and any token that it needs
name: sfevents

on:
  schedule:
    - cron: "17 * * * *"  # GitHub delays most runs at the full hour
  workflow_dispatch:

permissions: {}

# Two runs would share no ledger, and would deliver the same events.
concurrency:
  group: sfevents
  cancel-in-progress: false

jobs:
  sync:
    runs-on: ubuntu-latest
    timeout-minutes: 55
    steps:
      - name: Install
        env:
          GIT_URL: ${{ secrets.SFEVENTS_GIT_URL }}
        run: pipx install "sfevents[parquet,s3] @ git+$GIT_URL"
      - name: Sync
        env:
          SINK: ${{ vars.SINK }}
          SFEVENTS_URL: ${{ vars.SFEVENTS_URL }}
          SFEVENTS_CLIENT_ID: ${{ secrets.SFEVENTS_CLIENT_ID }}
          SFEVENTS_CLIENT_SECRET: ${{ secrets.SFEVENTS_CLIENT_SECRET }}
          AWS_REGION: ${{ vars.AWS_REGION }}
          AWS_ACCESS_KEY_ID: ${{ secrets.AWS_ACCESS_KEY_ID }}
          AWS_SECRET_ACCESS_KEY: ${{ secrets.AWS_SECRET_ACCESS_KEY }}
        # A run that stops early fails the job, since with no ledger nothing else shows the lag.
        run: sfevents sync --sink "$SINK" --max-time 45m
