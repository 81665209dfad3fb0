"""Private: groups of patients that a gap in the components' scores parts from the rest."""
