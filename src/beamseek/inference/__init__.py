"""The posterior as users meet it: updates, estimates, samples and doubts."""
