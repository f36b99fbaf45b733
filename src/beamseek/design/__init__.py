"""The mathematics behind the two main policies: from a posterior to the next beams."""
