"""Running git, choosing the files of each commit, and the net change from one commit to the next."""
