"""MultiNest, run in child processes so that neither it nor MPI is ever loaded in the caller."""
