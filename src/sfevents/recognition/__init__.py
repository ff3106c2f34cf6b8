"""Which sink is this? Its name in the ledger, its rules, and what it holds already."""
