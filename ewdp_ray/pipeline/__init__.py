"""The main job, and the jobs that start from a finished run."""
