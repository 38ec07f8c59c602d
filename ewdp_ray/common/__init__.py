"""What several packages share: wording, credentials, threads, and the names of stages and warnings."""
