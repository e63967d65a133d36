"""The public verbs that join studies, solvers, schedulers and stores."""
