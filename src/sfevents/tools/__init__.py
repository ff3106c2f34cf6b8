"""Small tools that know nothing of orgs, sources or sinks."""
