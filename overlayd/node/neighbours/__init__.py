"""What neighbours tell each other: whom they can reach, and their backlogs."""
