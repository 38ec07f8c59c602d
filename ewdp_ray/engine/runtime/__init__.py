"""The processes: Ray's cluster, the workers, and the compiler."""
