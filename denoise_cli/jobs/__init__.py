"""What each command does to one file. The same job runs in this process, in a worker or on a cluster."""
