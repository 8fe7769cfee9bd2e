"""The replication of Breitung, Mayer and Wied (2024). Internal: the workflow is its interface."""
