"""Writing OCDM from dumps, changesets, patches and git history."""
