"""The template head, which stands in for a person's MRI."""
