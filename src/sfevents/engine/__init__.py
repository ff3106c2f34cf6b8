"""The one loop: spans wanted - coverage > windows > pages > events - receipts > sinks > ledger."""
